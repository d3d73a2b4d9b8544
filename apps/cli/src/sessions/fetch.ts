import { resolve } from 'node:path';
import { GridloomError } from '@gridloom/errors';
import { OutputFolder, outputPages } from '@gridloom/files';
import { selectTasks } from '@gridloom/formats';
import { SessionServiceService as Sessions, TASK_STATES, TaskState } from '@gridloom/proto';
import { filesText } from '@gridloom/views';
import { connectPatiently } from '../grid.ts';
import type { FetchOptions } from '../options.ts';
import { stopRequest } from '../signals.ts';
import { confirm, note } from '../terminal/output.ts';
import { Problems } from './problems.ts';

export async function fetch(sessionId: string, task: string | undefined, options: FetchOptions): Promise<void> {
  const connection = await connectPatiently(options);
  const [to, stop, problems] = [resolve(options.to ?? ''), stopRequest(), new Problems(note)];
  const { session } = await connection.call(Sessions.getSession, { sessionId });
  const folder = new OutputFolder(connection, sessionId, to, {
    onProblem: (_, message) => problems.add(message),
    signal: stop,
  });
  const tasks = task === undefined ? undefined : selectTasks(task);
  try {
    for await (const page of outputPages(connection, { sessionId, tasks }, stop)) {
      for (const { index, state } of page.filter(({ state }) => state !== TaskState.SUCCEEDED))
        problems.add(
          `task ${index} has given no files: ${state === TaskState.WAITING ? 'it has not ended' : `its state is ${TASK_STATES[state]}`}`,
        );
      await folder.save(page);
    }
  } catch (error) {
    throw stop.aborted ? new GridloomError('task-failed', `interrupted after ${filesText(folder.saved)}`) : error;
  }
  problems.end();
  const { total = 0, succeeded = 0, skipped = 0 } = session?.counts ?? {};
  const rest = total - succeeded - skipped;
  if (!tasks && rest > 0) note(`warning: ${rest} of ${total} tasks have not succeeded, and have given no files`);
  await confirm({ to, ...folder.saved }, options, `fetched ${filesText(folder.saved)} into ${to}`);
}
