import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { codeOf, GridloomError } from '@gridloom/errors';
import { DEFAULT_POOL, SessionServiceService as Sessions } from '@gridloom/proto';
import { type Connection, listEngines, Submitter } from '@gridloom/rpc';
import type { SubmitOptions } from '../commands/work.ts';
import { connectPatiently } from '../grid.ts';
import { stopRequest, whenAborted } from '../signals.ts';
import { print, printJson } from '../terminal/output.ts';
import { printTasks } from './dry-run.ts';
import { type Input, loadInput } from './input.ts';

export async function openSession(connection: Connection, { spec }: Input): Promise<string> {
  const { session } = await connection.call(Sessions.openSession, { spec, key: randomUUID() });
  return session?.id ?? '';
}

async function hasEngineHere(connection: Connection, { format, spec }: Input): Promise<boolean> {
  if (format !== 'alfred') return false;
  const engines = await listEngines(connection);
  return engines.some(
    ({ pool, state, properties }) =>
      pool === (spec.pool || DEFAULT_POOL) && state === 'online' && properties.hostname === hostname(),
  );
}

/** Submits all tasks and closes the session. If it cannot, it cancels what it has submitted, so no half is left running. */
export async function fillSession(
  connection: Connection,
  sessionId: string,
  input: Input,
  stop: AbortSignal,
): Promise<void> {
  void whenAborted(stop).then(() => input.stop());
  try {
    const tasks = input.tasks(await hasEngineHere(connection, input));
    await new Submitter(connection, sessionId).submit(
      tasks,
      (task) => task,
      () => undefined,
      { signal: stop },
    );
    await connection.call(Sessions.closeSession, { sessionId });
  } catch (error) {
    // A checking barrier, a failure or another person has cut the session short, and its state will say so.
    if (codeOf(error) === 'conflict' && (await connection.call(Sessions.getSession, { sessionId })).session?.closed)
      return;
    await connection.call(Sessions.cancelSession, { sessionId }, AbortSignal.timeout(5000)).catch(() => undefined);
    throw stop.aborted ? new GridloomError('task-failed', `interrupted; session ${sessionId} is cancelled`) : error;
  }
}

export async function submit(file: string, options: SubmitOptions): Promise<void> {
  const input = await loadInput(file, options);
  if (options.dryRun) return printTasks(input, options);
  const connection = await connectPatiently(options);
  const stop = stopRequest();
  const id = await openSession(connection, input);
  await fillSession(connection, id, input, stop);
  await (options.json ? printJson({ id }) : print(id));
  const fault = input.fault();
  if (fault) throw fault;
}
