import { cpSync, mkdirSync, readFileSync, statSync } from 'node:fs';
import { basename, join, posix, relative } from 'node:path';
import { inShell, ROOT } from './shell.mjs';

const linesOf = (name) =>
  readFileSync(join(ROOT, name), 'utf8')
    .split('\n')
    .filter((line) => /^[^#]/.test(line));

function copy(stages, stage, words) {
  const from = /^--from=(.*)/.exec(words[0])?.[1];
  const ignored = linesOf('.dockerignore').map((line) => new RegExp(`^${line.replace('*', '[^/]*')}$`));
  const filter = (path) => from !== undefined || !ignored.some((pattern) => pattern.test(relative(ROOT, path)));
  const target = join(stage.root, posix.resolve(stage.workdir, words.at(-1)));
  for (const word of words.slice(from ? 1 : 0, -1)) {
    const source = join(from ? stages.get(from).root : ROOT, word);
    const destination = statSync(source).isDirectory() ? target : join(target, basename(source));
    cpSync(source, destination, { recursive: true, verbatimSymlinks: true, filter });
  }
}

/**
 * Follows the Dockerfile, with a folder for each stage. This machine stands in for the base image and what apt adds to
 * it.
 */
export async function buildImage(folder) {
  const stages = new Map();
  let stage;
  for (const line of linesOf('Dockerfile')) {
    const [instruction, ...words] = line.split(' ');
    if (instruction === 'FROM')
      stages.set(words[2], (stage = { root: join(folder, String(stages.size)), workdir: '/', env: {} }));
    else if (instruction === 'WORKDIR') mkdirSync(join(stage.root, (stage.workdir = words[0])), { recursive: true });
    else if (instruction === 'COPY') copy(stages, stage, words);
    else if (instruction === 'ENV') Object.assign(stage.env, Object.fromEntries(words.map((word) => word.split('='))));
    else if (instruction === 'USER') stage.user = words[0];
    else if (instruction === 'ENTRYPOINT') stage.entrypoint = JSON.parse(words.join(' '));
    else if (instruction !== 'RUN') throw new Error(`this test cannot follow: ${line}`);
    else if (words[0] !== 'apt-get') await inShell(words.join(' '), join(stage.root, stage.workdir));
  }
  return stage;
}
