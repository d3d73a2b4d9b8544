import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { codeOf } from '@gridloom/errors';
import type { Workload } from '@gridloom/formats';
import { DEFAULT_POOL, type ExplainResponse, SessionServiceService as Sessions } from '@gridloom/proto';
import { type Connection, withEnvironment } from '@gridloom/rpc';
import type { RunOptions } from '../commands/work.ts';
import { EXIT } from '../exit.ts';
import { connectPatiently, locationOf } from '../grid.ts';
import { LocalGrid } from '../local/local-grid.ts';
import { stopRequest, whenAborted } from '../signals.ts';
import { note } from '../terminal/output.ts';
import { Progress } from '../terminal/progress.ts';
import { printOutcomes } from './run-output.ts';
import { fillSession, loadWorkload, openSession, printTasks } from './submit.ts';
import { conclude, follow } from './wait.ts';

/** On a temporary grid no other engine will come and nobody can steer, so these would hold a task for ever. */
const DEAD_ENDS = ['discriminated', 'blacklisted', 'suspended'];
const CANCEL_PATIENCE_MS = 5000;

async function runOn(
  connection: Connection,
  workload: Workload,
  options: RunOptions,
  stop: AbortSignal,
  temporary: boolean,
): Promise<void> {
  const sessionId = await openSession(connection, workload);
  if (!temporary) note(`session ${sessionId}`);
  const progress = new Progress(workload.count);
  const cancel = (why: string): void => {
    progress.say(why);
    // If the grid cannot be told, closing ends the wait with an error.
    connection
      .call(Sessions.cancelSession, { sessionId }, AbortSignal.timeout(CANCEL_PATIENCE_MS))
      .catch(() => connection.close());
  };
  void whenAborted(stop).then(() => cancel('cancelling'));
  const onStall = ({ reasons }: ExplainResponse): void => {
    if (temporary && reasons.some(({ kind }) => DEAD_ENDS.includes(kind)))
      cancel('the temporary grid can never run what is left');
  };

  const [session] = await Promise.all([
    follow(connection, sessionId, progress, onStall),
    printOutcomes(connection, sessionId, progress, !options.quiet && !options.json),
    fillSession(connection, sessionId, workload, stop),
  ]).finally(() => progress.end());
  await conclude(session, options);
}

async function runOnTemporaryGrid(workload: Workload, options: RunOptions, stop: AbortSignal): Promise<void> {
  const folder = mkdtempSync(join(tmpdir(), 'gridloom-run-'));
  // DATABASE_URL is not used here: in a user's shell it more likely names some other program's database.
  const pool = workload.spec.pool || DEFAULT_POOL;
  const grid = new LocalGrid({
    folder,
    port: 0,
    brokers: 1,
    engines: 1,
    slots: options.slots,
    pool,
    logLevel: 'error',
    outside: {},
  });
  try {
    note('no grid is running; starting a temporary one');
    const ready = await Promise.race([grid.start(), whenAborted(stop)]);
    if (!ready) return void (process.exitCode = EXIT.failedWork);
    const connection = await connectPatiently({ broker: ready.brokers.join(), token: ready.token, tls: false });
    await runOn(connection, workload, options, stop, true).finally(() => connection.close());
  } finally {
    await grid.stop();
    rmSync(folder, { recursive: true, force: true });
  }
}

export async function run(file: string, options: RunOptions): Promise<void> {
  const workload = await loadWorkload(file, options);
  if (options.dryRun) return printTasks(workload, options);

  const { broker, manager, data } = withEnvironment(locationOf(options));
  const connection = await connectPatiently(options).catch((error: unknown) => {
    if (codeOf(error) !== 'unreachable' || (broker ?? manager ?? data) !== undefined) throw error;
  });
  const stop = stopRequest();
  if (!connection) return runOnTemporaryGrid(workload, options, stop);
  if (options.slots !== undefined)
    note('warning: --slots is for a temporary grid, and has no effect on one that is running');
  await runOn(connection, workload, options, stop, false);
}
