/** The package as users get it, and the manual's commands and code run against it. */
import { execFileSync } from 'node:child_process';
import { chownSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterEach, expect, test } from '@jest/globals';
import { cleanUp, ROOT, Running, scratch, untilItSays } from '@gridloom/harness';

const INSTALLS = process.env.GRIDLOOM_TEST_INSTALLS;
const NODES = {
  [process.version]: dirname(process.execPath),
  v24: join(INSTALLS, `node/node_modules/node-${process.platform}-${process.arch}/bin`),
};
const NOBODY = 65_534;

afterEach(cleanUp);

/** A folder of a user's own, in which the package is installed. */
function project(source, node = process.version, ordinary = false) {
  const cwd = scratch();
  const account = ordinary && process.getuid() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (account.uid) chownSync(cwd, NOBODY, NOBODY);
  symlinkSync(join(INSTALLS, source, 'node_modules'), join(cwd, 'node_modules'));
  const env = {
    PATH: [NODES[node], join(cwd, 'node_modules/.bin'), process.env.PATH].join(':'),
    HOME: cwd,
    XDG_DATA_HOME: cwd,
    npm_config_offline: 'true',
    npm_config_local_prefix: undefined,
  };
  const start = (script) => new Running('bash', ['--norc', '-euo', 'pipefail', '-c', script], { cwd, env, ...account });
  return {
    write: (name, text) => writeFileSync(join(cwd, name), text),
    async run(script) {
      const { code, stdout, stderr } = await start(script).ended;
      if (code !== 0) throw new Error(`${script}\nexited with ${code}: ${stdout}${stderr}`);
      return stdout;
    },
    up: () => untilItSays(start('exec gridloom up --port 0 --slots 2'), 'The grid is ready'),
    cwd,
  };
}

const TASK = `import type { TaskContext } from 'gridloom';
  export default (n: number, { attempt }: TaskContext): string => process.version + ' ' + n * attempt;`;
const PROGRAM = `import { connect } from 'gridloom';
  const grid = await connect();
  const session = await grid.openSession<number, string>({ module: 'task.mts' });
  const values: string[] = await session.map([7]);
  // @ts-expect-error
  const wrong = () => session.map(['seven']);
  console.log(values[0]);
  await grid.close();`;

// Each pair of a source, a Node and an account comes once.
test.each([
  ['pack', process.version, false],
  ['pack', 'v24', true],
  ['git', 'v24', false],
  ['git', process.version, true],
])('from %s, on Node %s, as an ordinary user: %s', async (source, node, ordinary) => {
  const { run, write, up, cwd } = project(source, node, ordinary);
  expect(await run('echo node -v | gridloom run -')).toContain(node);
  write('task.mts', TASK);
  write('main.mts', PROGRAM);
  const types = ['--typeRoots', join(ROOT, 'node_modules/@types'), '--types', 'node'];
  execFileSync(
    join(ROOT, 'node_modules/.bin/tsc'),
    ['--strict', '--skipLibCheck', '--module', 'nodenext', '--target', 'es2022', ...types, 'main.mts'],
    { cwd },
  );
  await up();
  expect(await run('node main.mjs')).toMatch(new RegExp(`^${node}\\S* 7\n`));
});

test('the package brings no tool of the build but the bundler', () => {
  const { packages } = JSON.parse(readFileSync(join(INSTALLS, 'git/package-lock.json'), 'utf8'));
  expect(
    Object.keys(packages).filter((name) =>
      /\/(typescript|nx|prisma|jest|react|@nestjs|@bufbuild\/buf)(\/|$)/.test(name),
    ),
  ).toEqual([]);
  expect(Object.keys(packages)).toContain('node_modules/esbuild');
});

// A block that starts by naming a file is that file, `sh` is run, and `text` is what that printed.
test.each(['README.md', 'docs/tutorial.md'])('the commands and code of %s work', async (page) => {
  const { run, write, up } = project('pack');
  let [printed, compared] = ['', 0];
  for (const [, language, text] of readFileSync(join(ROOT, page), 'utf8').matchAll(/^```(\w+)\n(.*?)^```/gms)) {
    // The tests of the wheels run what is Python's.
    if (language === 'python' || text.includes('pip install') || (language === 'text' && printed === '')) continue;
    const [, file] = /^(?:#|\/\/) (\S+\.\w+)\n/.exec(text) ?? [];
    if (file) write(file, text);
    else if (language === 'text') expect([printed, ++compared]).toEqual([text, compared]);
    else if (/^(npx )?gridloom up\b/.test(text)) await up();
    // Other tests run the demo and the installation.
    else printed = await run(text.replace(/^npm .*/gm, ''));
  }
  expect(compared).toBeGreaterThan(0);
});
