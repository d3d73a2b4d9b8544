import { checkText } from '@gridloom/admission';
import { GridloomError, invalid } from '@gridloom/errors';
import type { TaskSelector } from '@gridloom/proto';
import * as store from '@gridloom/store';
import { MAX_INDEX } from './paging.ts';

/** A name that no task has may be the title of a group of them. Throws if the selector picks none. */
export async function pickTasks(
  db: store.Database,
  { id, key }: store.SessionIdentity,
  { index, name }: TaskSelector,
): Promise<store.TaskPick> {
  if (index === undefined && name === undefined) throw invalid('give the index or the name of a task');
  checkText(name ?? '', 'name');
  const picks = name === undefined ? [{ index }] : [{ name }, { name, isTitle: true }];
  for (const pick of (index ?? 0) > MAX_INDEX ? [] : picks) if (await store.picksAny(db, key, pick)) return pick;
  throw new GridloomError('not-found', `session ${id} has no task ${index ?? JSON.stringify(name)}`);
}

/** The indexes of the first two tasks that a selector picks. Throws if it picks none. */
export async function requireTasks(
  db: store.Database,
  { id, key }: Pick<store.SessionIdentity, 'id' | 'key'>,
  { index, name }: TaskSelector = {},
): Promise<number[]> {
  if (index === undefined && name === undefined) throw invalid('give the index or the name of a task');
  checkText(name ?? '', 'name');
  const found = (index ?? 0) > MAX_INDEX ? [] : await store.findTasks(db, key, { index, name }, 2);
  if (found.length > 0) return found;
  throw new GridloomError('not-found', `session ${id} has no task ${index ?? JSON.stringify(name)}`);
}

/** The same where only one task will do. */
export async function requireTask(
  db: store.Database,
  session: store.SessionIdentity,
  selector: TaskSelector,
): Promise<number> {
  const [index = 0, another] = await requireTasks(db, session, selector);
  if (another !== undefined) throw invalid(`several tasks are named "${selector.name ?? ''}"; give an index`);
  return index;
}
