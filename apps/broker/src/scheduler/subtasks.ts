/** Tasks that a running task adds. Its session cannot end meanwhile, since the parent is still open. */
import { checkTasks, gatingsOf } from '@gridloom/admission';
import { GridloomError } from '@gridloom/errors';
import { type Reply, type Subtasks, TaskSpec } from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { Cursor } from './book.ts';

/** An expansion's tasks count their indexes from 0, and whatever waits for its parent waits for them too. */
async function expand(
  db: store.Database,
  { book }: Cursor,
  index: number,
  tasks: TaskSpec[],
  options: store.SubmitOptions,
): Promise<number> {
  checkTasks(tasks);
  const { record, session } = book;
  const firstIndex = await db.transaction(async (sql) => {
    const { firstIndex, earlier } = await store.lockForSubmission(sql, record.key, tasks.length, options.key);
    if (earlier) return earlier.firstIndex;
    const around = {
      firstIndex: 0,
      failWith: session.options.failOnDependencyFailure,
      named: new Map(),
      waitKeyOf: () => undefined,
    };
    const gatings = gatingsOf(tasks, around).map(
      (gating) => gating && { ...gating, ranges: gating.ranges.map((at) => firstIndex + at) },
    );
    await store.submitTasks(sql, record, tasks, { ...options, gatings });
    await store.widenGates(sql, record.key, index, firstIndex, firstIndex + tasks.length - 1);
    return firstIndex;
  });
  book.rereadGates();
  return firstIndex;
}

export async function addSubtasks(
  db: store.Database,
  { epoch }: store.Lease,
  cursor: Cursor,
  index: number,
  { batch, inputs, expansion }: Subtasks,
): Promise<Partial<Reply>> {
  const key = `subtasks ${index} ${batch}`;
  try {
    if (expansion.length > 0) return { firstIndex: await expand(db, cursor, index, expansion, { key, epoch }) };
    const { data } = cursor.task(index);
    const tasks = inputs.map((input) => TaskSpec.create({ input, data }));
    return await store.submitTasks(db.sql, cursor.book.record, tasks, { key, epoch, shape: cursor.shape });
  } catch (error) {
    if (!(error instanceof GridloomError)) throw error;
    const differs = error.message.startsWith('key:');
    return { error: differs ? 'an earlier attempt added another number of subtasks at this point' : error.message };
  }
}
