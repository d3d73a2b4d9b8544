import { invalid } from '@gridloom/errors';
import type { Task, TaskSelector } from '@gridloom/proto';
import { LIMITS, ListTasksRequest, SessionServiceService as Sessions } from '@gridloom/proto';
import type { Connection } from './connection.ts';
import { pageItems } from './pages.ts';

type TaskQuery = Pick<ListTasksRequest, 'sessionId'> & Partial<Pick<ListTasksRequest, 'indexes' | 'withValues'>>;

/** A session's tasks by index, a page at a time. */
export function taskBatches(connection: Connection, query: TaskQuery, signal?: AbortSignal): AsyncGenerator<Task[]> {
  const request = ListTasksRequest.create({ ...query, limit: LIMITS.pageItems });
  return pageItems(
    (cursor) => connection.call(Sessions.listTasks, { ...request, cursor }, signal),
    ({ tasks }) => tasks,
  );
}

/** Refuses a name that several tasks have. */
export async function findTask(
  connection: Connection,
  query: TaskQuery & { tasks: TaskSelector },
  signal?: AbortSignal,
): Promise<Task> {
  const request = ListTasksRequest.create({ ...query, limit: 2 });
  const [task, another] = (await connection.call(Sessions.listTasks, request, signal)).tasks;
  if (!task || another) throw invalid(`several tasks are named "${query.tasks.name ?? ''}"; give an index`);
  return task;
}
