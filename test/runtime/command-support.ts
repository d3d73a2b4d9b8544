import { createHash } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe } from '@jest/globals';
import { CLI, Running, scratch } from '@gridloom/harness';
import { describeWith } from '../support.ts';

export const onLinux = process.platform === 'linux' ? describe : describe.skip;
export const withPython = process.platform === 'linux' ? describeWith('/usr/bin/python3') : describe.skip;

export const digest = (data) => `${data.length} bytes, ${createHash('sha256').update(data).digest('hex')}`;

/** Of an item of `results --json`. */
export const bytesOf = (item, stream) =>
  item[`${stream}Base64`] === undefined ? Buffer.from(item[stream]) : Buffer.from(item[`${stream}Base64`], 'base64');

export function program(text, folder = scratch(), name = 'program') {
  writeFileSync(join(folder, name), text, { mode: 0o755 });
  return join(folder, name);
}

/** Variables as under ssh, where bash is apt to read a .bashrc; this one would show. */
export function sshEnvironment() {
  const home = scratch();
  writeFileSync(join(home, '.bashrc'), 'echo bashrc');
  return { HOME: home, SSH_CLIENT: '127.0.0.1 1 22', SHLVL: '0', LC_ALL: 'C' };
}

/** A line of a user's shell, in which `gridloom` is the built one and finds this grid. */
export const inShell = ({ data }, line, stdin) =>
  new Running('bash', ['--norc', '-c', `gridloom() { ${process.execPath} ${CLI} "$@"; }; ${line}`], {
    env: { GRIDLOOM_DATA: data },
    cwd: scratch(),
    stdin,
  });

export async function submitTo(client, tasks, spec = {}) {
  const session = await client.openSession(spec);
  await session.submitCommands(tasks);
  await session.close();
  return session;
}
