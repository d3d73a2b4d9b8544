/** Finds or starts the grid and the engines for a run. */
import { codeOf, invalid } from '@gridloom/errors';
import { DEFAULT_POOL } from '@gridloom/proto';
import { type Connection, withEnvironment } from '@gridloom/rpc';
import { EXIT } from '../exit.ts';
import { connectPatiently, locationOf } from '../grid.ts';
import type { Node } from '../launch/nodes.ts';
import { withTemporaryGrid } from '../local/temporary.ts';
import type { GridOptions, RunOptions } from '../options.ts';
import { stopRequest } from '../signals.ts';
import { note } from '../terminal/output.ts';
import { printTasks } from './dry-run.ts';
import { type Input, loadInput, warn } from './input.ts';
import { nodesOf, OwnEngines, slotsFor } from './own-engines.ts';
import { type Run, runSession } from './run-session.ts';
import { checkStatusFile, StatusFile } from './status-file.ts';
import { WHOLE_SLOTS } from './submit.ts';

async function runOn(connection: Connection, grid: GridOptions, nodes: Node[] | undefined, run: Run): Promise<void> {
  const engines = nodes && (await OwnEngines.start(connection, grid, nodes, run.input.spec, run.options));
  await runSession(connection, { ...run, engines }).finally(() => engines?.stop());
}

async function runOnTemporaryGrid(nodes: Node[] | undefined, run: Run): Promise<void> {
  const { input, options, stop } = run;
  const config = {
    engines: nodes ? 0 : 1,
    slots: slotsFor(options.slots, options),
    pool: input.spec.pool || DEFAULT_POOL,
  };
  note('no grid is running; starting a temporary one');
  const ran = await withTemporaryGrid(config, stop, async ({ brokers, token }) => {
    const location = { broker: brokers.join(), token, tls: false };
    const connection = await connectPatiently(location);
    await runOn(connection, location, nodes, run).finally(() => connection.close());
  });
  if (!ran) process.exitCode = EXIT.failedWork;
}

/** Undefined if none is named or running. */
async function findGrid(options: RunOptions): Promise<Connection | undefined> {
  const { broker, manager, data, tls } = withEnvironment(locationOf(options));
  try {
    return await connectPatiently(options);
  } catch (error) {
    if (codeOf(error) !== 'unreachable' || (broker ?? manager ?? data) !== undefined) throw error;
    if (tls) throw invalid('the TLS flags are for a grid that --broker or --manager names');
    return undefined;
  }
}

function warnOfIdleFlags(options: RunOptions, input: Input, temporary: boolean): void {
  if (!temporary && !input.ownHosts) {
    if (options.slots !== undefined) warn('--slots is for a temporary grid, and has no effect on one that is running');
    if ((options.cpusPerTask ?? 1) < 1) warn(WHOLE_SLOTS);
  }
  if (options.retire === false && !input.ownHosts) warn('--no-retire has no effect without --ssh-node or --slurm');
  if (temporary && options.token !== undefined) warn('--token has no effect on a temporary grid');
  if (temporary && input.paused) warn('-paused is left out, since nobody could resume a job on a temporary grid');
}

export async function run(file: string, options: RunOptions): Promise<void> {
  const input = await loadInput(file, options);
  const nodes = nodesOf(options, input.format);
  // The grid gives this warning itself, unless the session's libraries make it expect functions.
  if (input.warning !== undefined && (options.dryRun ?? input.spec.libraries.length > 0)) warn(input.warning);
  if (options.dryRun) {
    if (options.prefix !== undefined) checkStatusFile(input);
    return printTasks(input, options);
  }

  const connection = await findGrid(options);
  const temporary = !connection;
  input.ownHosts = nodes?.map(({ host }) => host);
  input.enginesInherit = options.slurm ?? input.ownHosts?.every((host) => host === 'localhost') ?? temporary;
  warnOfIdleFlags(options, input, temporary);
  if (temporary) input.paused = false;
  const status = options.prefix === undefined ? undefined : new StatusFile(input, options.statusHeader ?? false);
  const parts = { input, options, status, stop: stopRequest(), temporary };
  await (connection ? runOn(connection, options, nodes, parts) : runOnTemporaryGrid(nodes, parts)).finally(() =>
    status?.close(),
  );
}
