/** Finds or starts the grid and the engines for a run. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf } from '@gridloom/errors';
import { DEFAULT_POOL } from '@gridloom/proto';
import { type Connection, withEnvironment } from '@gridloom/rpc';
import type { GridOptions } from '../commands/declare.ts';
import type { RunOptions } from '../commands/work.ts';
import { EXIT } from '../exit.ts';
import { connectPatiently, locationOf } from '../grid.ts';
import type { Node } from '../launch/nodes.ts';
import { LocalGrid } from '../local/local-grid.ts';
import { stopRequest, whenAborted } from '../signals.ts';
import { note } from '../terminal/output.ts';
import { printTasks } from './dry-run.ts';
import { loadInput, warn } from './input.ts';
import { nodesOf, OwnEngines, slotsFor } from './own-engines.ts';
import { type Run, runSession } from './run-session.ts';
import { StatusFile } from './status-file.ts';

async function runOn(connection: Connection, grid: GridOptions, nodes: Node[] | undefined, run: Run): Promise<void> {
  const engines = nodes && (await OwnEngines.start(connection, grid, nodes, run.input.spec, run.options));
  await runSession(connection, { ...run, engines }).finally(() => engines?.stop());
}

async function runOnTemporaryGrid(nodes: Node[] | undefined, run: Run): Promise<void> {
  const { input, options, stop } = run;
  const folder = mkdtempSync(join(tmpdir(), 'gridloom-run-'));
  const grid = new LocalGrid({
    folder,
    port: 0,
    brokers: 1,
    engines: nodes ? 0 : 1,
    slots: slotsFor(options.slots, options),
    pool: input.spec.pool || DEFAULT_POOL,
    logLevel: 'error',
    // DATABASE_URL is not used here: in a user's shell it more likely names some other program's database.
    outside: {},
  });
  try {
    note('no grid is running; starting a temporary one');
    const ready = await Promise.race([grid.start(), whenAborted(stop)]);
    if (!ready) return void (process.exitCode = EXIT.failedWork);
    const location = { broker: ready.brokers.join(), token: ready.token, tls: false };
    const connection = await connectPatiently(location);
    await runOn(connection, location, nodes, run).finally(() => connection.close());
  } finally {
    await grid.stop();
    rmSync(folder, { recursive: true, force: true });
  }
}

export async function run(file: string, options: RunOptions): Promise<void> {
  const nodes = nodesOf(options);
  const input = await loadInput(file, options);
  if (options.dryRun) return printTasks(input, options);

  const { broker, manager, data } = withEnvironment(locationOf(options));
  const connection = await connectPatiently(options).catch((error: unknown) => {
    if (codeOf(error) !== 'unreachable' || (broker ?? manager ?? data) !== undefined) throw error;
  });
  const status = options.prefix === undefined ? undefined : new StatusFile(input, options.statusHeader ?? false);
  const parts = { input, options, status, stop: stopRequest(), temporary: !connection };
  if (connection && !nodes) {
    if (options.slots !== undefined) warn('--slots is for a temporary grid, and has no effect on one that is running');
    if ((options.cpusPerTask ?? 1) < 1)
      warn("a running grid's engines keep their slots, and each task takes at least one");
  }
  await (connection ? runOn(connection, options, nodes, parts) : runOnTemporaryGrid(nodes, parts)).finally(() =>
    status?.close(),
  );
}
