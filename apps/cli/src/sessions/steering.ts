import { selectTasks } from '@gridloom/formats';
import { type Session, SessionServiceService as Sessions } from '@gridloom/proto';
import { sessionView } from '@gridloom/views';
import { connectBriefly } from '../grid.ts';
import type { DataOptions } from '../options.ts';
import { confirm } from '../terminal/output.ts';

export async function cancel(sessionId: string, task: string | undefined, options: DataOptions): Promise<void> {
  const connection = await connectBriefly(options);
  if (task !== undefined) await connection.call(Sessions.cancelTasks, { sessionId, tasks: selectTasks(task) });
  const { session } = await connection.call(task === undefined ? Sessions.cancelSession : Sessions.getSession, {
    sessionId,
  });
  const status = sessionView(session as Session);
  const whole =
    status.state === 'cancelled'
      ? `session ${sessionId} is cancelled`
      : `session ${sessionId} had already ${status.state}`;
  await confirm(status, options, task === undefined ? whole : `task ${task} is cancelled, unless it had ended`);
}

export async function rerun(
  how: 'retry' | 'skip',
  sessionId: string,
  task: string | undefined,
  options: DataOptions,
): Promise<void> {
  const connection = await connectBriefly(options);
  const request = { sessionId, tasks: task === undefined ? undefined : selectTasks(task) };
  const { session } = await connection.call(how === 'retry' ? Sessions.retryTasks : Sessions.skipTasks, request);
  const status = sessionView(session as Session);
  const done =
    task === undefined ? 'its failed tasks run again' : `task ${task} ${how === 'retry' ? 'runs again' : 'is skipped'}`;
  await confirm(status, options, `${done}; session ${sessionId} is ${status.state}`);
}

export async function update(
  sessionId: string,
  change: { paused?: boolean; priority?: number },
  options: DataOptions,
): Promise<void> {
  const connection = await connectBriefly(options);
  const status = sessionView(
    (await connection.call(Sessions.updateSession, { sessionId, ...change })).session as Session,
  );
  await confirm(status, options, `session ${sessionId} is ${status.state}, at priority ${status.priority}`);
}

export async function migrate(sessionId: string, task: string | undefined, options: DataOptions): Promise<void> {
  const tasks = task === undefined ? undefined : selectTasks(task);
  const { count } = await (await connectBriefly(options)).call(Sessions.migrateTasks, { sessionId, tasks });
  await confirm({ count }, options, `${count} running ${count === 1 ? 'task is' : 'tasks are'} being moved`);
}

export async function remove(sessionId: string, options: DataOptions): Promise<void> {
  await (await connectBriefly(options)).call(Sessions.deleteSession, { sessionId });
  await confirm({ id: sessionId }, options, `session ${sessionId} is deleted`);
}
