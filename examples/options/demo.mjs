// Starts a grid in a temporary folder, runs book.mjs on it, and stops it.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

const cli = fileURLToPath(new URL('../../dist/lib/cli.js', import.meta.url));
const data = mkdtempSync(join(tmpdir(), 'gridloom-demo-'));
// The demo keeps to its own grid, whatever this shell is set up for.
const own = Object.entries(process.env).filter(([name]) => !/^(GRIDLOOM_.*|DATABASE_URL|REDIS_URL)$/.test(name));
const env = { ...Object.fromEntries(own), GRIDLOOM_DATA: data };

console.error('Starting a local grid...');
// Through the IPC channel, `up` also notices if this process is killed.
const up = spawn(process.execPath, [cli, 'up', '--port', '0', '--log-level', 'warn'], {
  env,
  stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
});
const stopped = once(up, 'exit');
process.on('SIGINT', () => up.kill());

while (up.exitCode === null && !existsSync(join(data, 'connection.json'))) await sleep(50);
if (up.exitCode === null) {
  const book = spawn(process.execPath, [fileURLToPath(new URL('book.mjs', import.meta.url))], {
    env,
    stdio: 'inherit',
  });
  await once(book, 'exit');
  process.exitCode = book.exitCode ?? 1;
} else process.exitCode = 1;

up.kill();
await stopped;
rmSync(data, { recursive: true, force: true });
