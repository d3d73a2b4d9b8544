import { randomUUID } from 'node:crypto';
import { hostname } from 'node:os';
import { codeOf, GridloomError } from '@gridloom/errors';
import { DEFAULT_POOL, featuresOf, SessionServiceService as Sessions } from '@gridloom/proto';
import { type Connection, listEngines, openerOf, Submitter } from '@gridloom/rpc';
import { connectPatiently } from '../grid.ts';
import type { SubmitOptions } from '../options.ts';
import { stopRequest, whenAborted } from '../signals.ts';
import { note, print, printJson } from '../terminal/output.ts';
import { printTasks } from './dry-run.ts';
import { type Input, loadInput, warn } from './input.ts';
import { MissedVariables } from './variables.ts';

export const WHOLE_SLOTS = "a running grid's engines keep their slots, and each task takes at least one";

/** Its input files are stored first, so that a bad one leaves no session behind. */
export async function openSession(connection: Connection, input: Input, stop: AbortSignal): Promise<string> {
  const { spec, files } = input;
  await files?.inputs.upload(connection, files.wanted, stop).catch((error: unknown) => {
    throw stop.aborted ? new GridloomError('task-failed', 'interrupted; nothing was submitted') : error;
  });
  if (input.postscripts && spec.postscripts.length > 0)
    spec.postscripts = input.postscripts(await hasEngineHere(connection, input));
  await connection.require(featuresOf(spec, false));
  const { session } = await connection.call(Sessions.openSession, {
    spec: { ...spec, openedBy: openerOf() },
    key: randomUUID(),
  });
  const sessionId = session?.id ?? '';
  if (input.paused) {
    await connection.call(Sessions.updateSession, { sessionId, paused: true });
    note(`the job starts paused; "gridloom resume ${sessionId}" lets it run`);
  }
  return sessionId;
}

async function hasEngineHere(connection: Connection, { format, spec, ownHosts }: Input): Promise<boolean> {
  if (format !== 'alfred') return false;
  // The run's own engines may not have joined yet, and no other takes its tasks.
  if (ownHosts) return ownHosts.includes('localhost') || ownHosts.includes(hostname());
  const engines = await listEngines(connection);
  return engines.some(
    ({ pool, state, properties }) =>
      pool === (spec.pool || DEFAULT_POOL) && state === 'online' && properties.hostname === hostname(),
  );
}

function watchVariables({ spec, enginesInherit = false }: Input): MissedVariables {
  const missed = new MissedVariables(spec.env, enginesInherit, warn);
  const { perEngine: { start = [], stop = [] } = {}, cleanup, postscripts } = spec;
  for (const command of [...start, ...stop, ...cleanup, ...postscripts.flatMap(({ command }) => command ?? [])])
    missed.lookAt(command);
  return missed;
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
    const missed = watchVariables(input);
    await new Submitter(connection, sessionId).submit(
      tasks,
      (task) => {
        if (task.command && !task.skip) missed.lookAt(task.command);
        return input.files?.inputs.attach(task) ?? task;
      },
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
  if (input.warning !== undefined) warn(input.warning);
  if (options.dryRun) return printTasks(input, options);
  if ((options.cpusPerTask ?? 1) < 1) warn(WHOLE_SLOTS);
  if (input.format === 'tasks' && process.env.DISBATCH_SSH_NODELIST)
    warn('DISBATCH_SSH_NODELIST is for "gridloom run"; submit starts no engines');
  const connection = await connectPatiently(options);
  const stop = stopRequest();
  const id = await openSession(connection, input, stop);
  await fillSession(connection, id, input, stop);
  await (options.json ? printJson({ id }) : print(id));
  const fault = input.fault();
  if (fault) throw fault;
}
