import { mkdirSync, readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { scratch } from '@gridloom/harness';
import { fileWith } from '../support.ts';

/** A new folder with these files. One that starts as a script does can be run. */
export function folderWith(files = {}) {
  const folder = scratch();
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, path)), { recursive: true });
    writeFileSync(join(folder, path), content, { mode: String(content.slice(0, 2)) === '#!' ? 0o755 : 0o644 });
  }
  return folder;
}

/** The text of every file in a folder, by path. */
export function textsIn(folder) {
  const paths = readdirSync(folder, { recursive: true }).filter((path) => statSync(join(folder, path)).isFile());
  return Object.fromEntries(paths.map((path) => [path, readFileSync(join(folder, path), 'utf8')]));
}

/** Gives a session file to `run` or `submit`, from a folder. */
export const send = (grid, verb, cwd, session, options) =>
  grid.cli([verb, fileWith('session.json', Array.isArray(session) ? { tasks: session } : session)], {
    cwd,
    ...options,
  });

/** Runs commands through the SDK, with their inputs taken from a folder, until all have ended or must wait. */
export async function runCommands(client, cwd, commands, spec = {}) {
  const session = await client.openSession(spec);
  await from(cwd, () => session.submitCommands(commands));
  await session.close();
  await session.wait();
  return session;
}

/** A call takes this process's directory as it is when it is made. */
export function from(cwd, call) {
  const before = process.cwd();
  process.chdir(cwd);
  try {
    return call();
  } finally {
    process.chdir(before);
  }
}
