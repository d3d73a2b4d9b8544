/** A grid that keeps nothing. */
import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { ConnectionFile } from '@gridloom/rpc';
import { stopRequest, whenAborted } from '../signals.ts';
import { LocalGrid, type LocalGridConfig } from './local-grid.ts';

/** Returns false if it was stopped before it was ready. */
export async function withTemporaryGrid(
  config: Pick<LocalGridConfig, 'engines' | 'slots' | 'pool'>,
  stop: AbortSignal,
  use: (ready: ConnectionFile) => Promise<unknown>,
): Promise<boolean> {
  const folder = mkdtempSync(join(tmpdir(), 'gridloom-run-'));
  const grid = new LocalGrid({
    ...config,
    folder,
    port: 0,
    brokers: 1,
    logLevel: 'error',
    temporary: true,
    // DATABASE_URL is not used here: in a user's shell it more likely names some other program's database.
    outside: {},
  });
  try {
    const ready = await Promise.race([grid.start(), whenAborted(stop)]);
    if (ready) await use(ready);
    return !!ready;
  } finally {
    await grid.stop();
    // Node takes five times as long over Postgres's thousand files.
    spawnSync('/bin/rm', ['-rf', '--', folder]);
    rmSync(folder, { recursive: true, force: true });
  }
}

/** For another program, which holds this one's stdin open for as long as it wants the grid. */
export async function upTemporarily(pool: string, slots: number | undefined): Promise<void> {
  const hungUp = new AbortController();
  void once(process.stdin.resume(), 'close').finally(() => hungUp.abort());
  const stop = AbortSignal.any([stopRequest(), hungUp.signal]);
  await withTemporaryGrid({ engines: 1, slots, pool }, stop, (ready) => {
    process.stdout.write(`${JSON.stringify(ready)}\n`);
    return whenAborted(stop);
  });
}
