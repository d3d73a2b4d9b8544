/** Tasks that a running task adds. Its session cannot end meanwhile, since the parent is still open. */
import { checkTasks, gatingsOf } from '@gridloom/admission';
import { GridloomError } from '@gridloom/errors';
import { type Reply, type Subtasks, TaskSpec } from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { CachedSession } from '../sessions/cached-session.ts';
import type { QueueCursor } from '../sessions/queue-cursor.ts';

/** An expansion's tasks count their indexes from 0. */
function expansionGatings(tasks: TaskSpec[], firstIndex: number, failWith: boolean): (store.Gating | undefined)[] {
  return gatingsOf(tasks, { firstIndex: 0, failWith, named: new Map(), waitKeyOf: () => undefined }).map(
    (gating) => gating && { ...gating, ranges: gating.ranges.map((at) => firstIndex + at) },
  );
}

/** The barrier that waits for their parent waits for them too. So does all else that waits for it, in an expansion. */
function storeInPlace(
  db: store.Database,
  { record, session }: CachedSession,
  parent: number,
  tasks: TaskSpec[],
  expands: boolean,
  options: store.SubmitOptions,
): Promise<{ firstIndex: number }> {
  return db.transaction(async (sql) => {
    const { firstIndex, earlier } = await store.lockForSubmission(sql, record.key, tasks.length, options.key);
    if (earlier) return earlier;
    let gatings = expands ? expansionGatings(tasks, firstIndex, session.options.failOnDependencyFailure) : undefined;
    const barrier = await store.barrierAfter(sql, record.key, parent);
    if (barrier !== undefined)
      gatings = tasks.map((_, at) => ({ kind: 'after', ranges: [], waits: [], ...gatings?.[at], barrier }));
    const stored = await store.submitTasks(sql, record, tasks, {
      ...options,
      gatings: gatings?.some(Boolean) ? gatings : undefined,
    });
    if (expands) await store.widenGates(sql, record.key, parent, firstIndex, firstIndex + tasks.length - 1);
    return stored;
  });
}

export async function addSubtasks(
  db: store.Database,
  { epoch }: store.Lease,
  cursor: QueueCursor,
  index: number,
  { batch, inputs, expansion }: Subtasks,
): Promise<Partial<Reply>> {
  const key = `subtasks ${index} ${batch}`;
  try {
    const { cached } = cursor;
    if (expansion.length > 0) {
      checkTasks(expansion);
      const stored = await storeInPlace(db, cached, index, expansion, true, { key, epoch });
      cached.rereadGates();
      return stored;
    }
    const { data } = cursor.task(index);
    const tasks = inputs.map((input) => TaskSpec.create({ input, data }));
    const options = { key, epoch, shape: cursor.shape };
    const { closed, flow } = cached.session;
    // With no barrier and none to come, one statement does.
    if (closed && !flow?.barriers.length) return await store.submitTasks(db.sql, cached.record, tasks, options);
    return await storeInPlace(db, cached, index, tasks, false, options);
  } catch (error) {
    if (!(error instanceof GridloomError)) throw error;
    const differs = error.message.startsWith('key:');
    return { error: differs ? 'an earlier attempt added another number of subtasks at this point' : error.message };
  }
}
