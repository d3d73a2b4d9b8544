/** One run, from the opening of its session to its last word. */
import { firstLine } from '@gridloom/errors';
import {
  type EngineCommandRun,
  type ExplainResponse,
  type Result,
  type Session,
  SessionServiceService as Sessions,
} from '@gridloom/proto';
import { allItems, type Connection, resultBatches } from '@gridloom/rpc';
import type { RunOptions } from '../options.ts';
import { whenAborted } from '../signals.ts';
import { note } from '../terminal/output.ts';
import { Progress } from '../terminal/progress.ts';
import { type Input, warn } from './input.ts';
import type { OwnEngines } from './own-engines.ts';
import { RunOutput } from './run-output.ts';
import type { StatusFile } from './status-file.ts';
import { fillSession, openSession } from './submit.ts';
import { conclude, follow } from './wait.ts';

export interface Run {
  input: Input;
  options: RunOptions;
  stop: AbortSignal;
  status: StatusFile | undefined;
  temporary: boolean;
  engines?: OwnEngines;
}

/** On a temporary grid no other engine will come and nobody can steer, so these would hold a task for ever. */
const DEAD_ENDS = ['discriminated', 'blacklisted', 'suspended'];
const CANCEL_PATIENCE_MS = 5000;
const LISTED_ENGINE_FAILURES = 10;

/** Until the session ends, or else as far as they have come when the signal fires. */
async function* resultsUntil(connection: Connection, sessionId: string, enough: AbortSignal): AsyncGenerator<Result[]> {
  let after = 0;
  try {
    for await (const results of resultBatches(connection, sessionId, 0, enough)) {
      after = results.at(-1)?.sequence ?? after;
      yield results;
    }
  } catch (error) {
    if (!enough.aborted) throw error;
  }
  if (enough.aborted) yield* resultBatches(connection, sessionId, after, undefined, true);
}

async function engineRuns(connection: Connection, sessionId: string, { spec }: Input): Promise<EngineCommandRun[]> {
  if (!spec.perEngine) return [];
  return allItems(
    (cursor) => connection.call(Sessions.listEngineCommands, { sessionId, cursor }),
    ({ runs }) => runs,
  );
}

async function report(
  connection: Connection,
  sessionId: string,
  { input, options, status, temporary }: Run,
  progress: Progress,
  enough: AbortSignal,
): Promise<void> {
  const output = new RunOutput(connection, sessionId, progress, !options.quiet && !options.json);
  const say = (line: string): void => progress.say(line);
  const files =
    input.files && new (await import('./run-files.ts')).RunFiles(connection, sessionId, input.files.inputs, say);
  let first = true;
  for await (const results of resultsUntil(connection, sessionId, enough)) {
    if (first) status?.addEngineRuns(await engineRuns(connection, sessionId, input));
    first = false;
    // A row in the status file makes a resume skip the task, so its files come first.
    await files?.add(results);
    await status?.addTasks(connection, sessionId, results);
    await output.add(results);
  }
  await output.finish();
  await files?.finish(temporary);
}

export async function runSession(connection: Connection, run: Run): Promise<void> {
  const { input, options, stop, temporary, engines } = run;
  const sessionId = await openSession(connection, input, stop);
  if (!temporary) note(`session ${sessionId}`);
  const progress = new Progress(input.count);
  const settled = new AbortController();
  const cancel = (why: string): void => {
    if (settled.signal.aborted) return;
    progress.say(why);
    // If the grid cannot be told, closing ends the wait with an error.
    connection
      .call(Sessions.cancelSession, { sessionId }, AbortSignal.timeout(CANCEL_PATIENCE_MS))
      .catch(() => connection.close());
  };
  void whenAborted(stop).then(() => cancel('cancelling'));
  void engines?.ended.then(() => cancel('all its engines have exited'));
  const onStall = ({ reasons }: ExplainResponse): void => {
    if (temporary && !engines && reasons.some(({ kind }) => DEAD_ENDS.includes(kind)))
      cancel('the temporary grid can never run what is left');
  };
  const onChange = (session: Session): void => {
    engines?.note(session);
    if (session.closed) input.stop();
  };

  const [session, , unsubmitted] = await Promise.all([
    follow(connection, sessionId, progress, { onStall, onChange, untilClosed: true }).finally(() => settled.abort()),
    report(connection, sessionId, run, progress, settled.signal),
    // After an interruption the status file must still get the rows of all that has ended.
    fillSession(connection, sessionId, input, stop).catch((error: unknown) => {
      if (!stop.aborted) throw error;
      return error as Error;
    }),
  ]).finally(() => progress.end());
  if (temporary && !session.endedAt) {
    // Nobody can retry or skip here, and a cancel runs the cleanups.
    await connection.call(Sessions.cancelSession, { sessionId });
    for await (const _ of connection.stream(Sessions.watchSession, () => ({ sessionId })));
  }

  const runs = await engineRuns(connection, sessionId, input);
  run.status?.addEngineRuns(runs);
  for (const { stop: isStop, number, engine, error } of runs
    .filter(({ error }) => error !== '')
    .slice(0, LISTED_ENGINE_FAILURES))
    warn(`${isStop ? 'stop' : 'start'} command ${number} failed on ${engine}: ${firstLine(error)}`);
  await conclude(session, options, !temporary);
  const fault = unsubmitted ?? input.fault();
  if (fault) throw fault;
}
