import { randomUUID } from 'node:crypto';
import { readWorkload, type Workload } from '@gridloom/formats';
import { GridloomError, invalid, messageOf } from '@gridloom/errors';
import { commandView, SessionOptions, SessionServiceService as Sessions, type TaskSpec } from '@gridloom/proto';
import { type Connection, Submitter } from '@gridloom/rpc';
import type { SubmitOptions } from '../commands/work.ts';
import { readInput } from '../files.ts';
import { connectPatiently } from '../grid.ts';
import { stopRequest } from '../signals.ts';
import { print, printJson, printJsonList, write } from '../terminal/output.ts';
import { shellWords } from '../terminal/shell.ts';

/** Reads and checks a whole file before any of it runs. */
export async function loadWorkload(file: string, options: SubmitOptions): Promise<Workload> {
  const { name, bytes } = await readInput(file);
  const workload = readWorkload(bytes, name, process.cwd(), options.format);
  const { spec, entries } = workload;
  spec.name = options.name ?? spec.name;
  spec.pool = options.pool ?? spec.pool;
  spec.priority = options.priority ?? spec.priority;
  spec.options = SessionOptions.create({ ...spec.options, maxRetries: options.maxRetries ?? spec.options?.maxRetries });

  // Compiling conditions takes a large library, so it is loaded only for a file that has some.
  if (spec.require.length + spec.prefer.length > 0 || entries.some(({ needs }) => needs)) {
    const { checkSessionSpec, checkTasks } = await import('@gridloom/admission');
    try {
      checkSessionSpec(spec);
      checkTasks(entries);
    } catch (error) {
      throw invalid(`${name}: ${messageOf(error)}`);
    }
  }
  return workload;
}

function* listed(tasks: Iterable<TaskSpec>) {
  let index = 0;
  let batch = [];
  for (const { name, command } of tasks) {
    batch.push({
      index: index++,
      name: name || null,
      command: command ? commandView(command) : '',
      cwd: command?.cwd,
      env: command?.env,
    });
    if (batch.length < 1000) continue;
    yield batch;
    batch = [];
  }
  yield batch;
}

export async function printTasks(workload: Workload, { json }: SubmitOptions): Promise<void> {
  if (json) return printJsonList(listed(workload.tasks()));
  for (const batch of listed(workload.tasks())) {
    if (
      !(await write(
        batch.map(({ command }) => `${typeof command === 'string' ? command : shellWords(command)}\n`).join(''),
      ))
    )
      return;
  }
}

export async function openSession(connection: Connection, { spec }: Workload): Promise<string> {
  const { session } = await connection.call(Sessions.openSession, { spec, key: randomUUID() });
  return session?.id ?? '';
}

/** Submits all tasks and closes the session. If it cannot, it cancels what it has submitted, so no half is left running. */
export async function fillSession(
  connection: Connection,
  sessionId: string,
  workload: Workload,
  stop: AbortSignal,
): Promise<void> {
  try {
    await new Submitter(connection, sessionId).submit(
      workload.tasks(),
      (task) => task,
      () => undefined,
      stop,
    );
    await connection.call(Sessions.closeSession, { sessionId });
  } catch (error) {
    await connection.call(Sessions.cancelSession, { sessionId }, AbortSignal.timeout(5000)).catch(() => undefined);
    throw stop.aborted ? new GridloomError('task-failed', `interrupted; session ${sessionId} is cancelled`) : error;
  }
}

export async function submit(file: string, options: SubmitOptions): Promise<void> {
  const workload = await loadWorkload(file, options);
  if (options.dryRun) return printTasks(workload, options);
  const connection = await connectPatiently(options);
  const stop = stopRequest();
  const id = await openSession(connection, workload);
  await fillSession(connection, id, workload, stop);
  await (options.json ? printJson({ id }) : print(id));
}
