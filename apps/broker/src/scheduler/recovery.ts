/** Rebuilds a pool from Postgres. Engines start out disconnected and holding what they held, with a fresh lease. */
import {
  createTask,
  endTask,
  isGivenUp,
  type Pool,
  restoreEnded,
  restoreQuarantine,
  restoreSlot,
  type Task,
} from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { Book } from './book.ts';
import type { Books } from './books.ts';
import type { EngineLinks } from './engine-links.ts';
import type { Visits } from './visits.ts';

/** Puts back what engines hold of one session. Returns the slots that it has no use for. */
async function restoreSlots(
  db: store.Database,
  pool: Pool,
  book: Book,
  slots: store.StoredSlot[],
): Promise<store.StoredSlot[]> {
  const known = slots.filter(({ engine }) => pool.fleet.engines.has(engine));
  const indexes = new Set(known.flatMap(({ held }) => held.map(({ index }) => index)));
  const tasks = new Map<number, { task: Task; endedBy: number | null }>();
  for (const { endedBy, ...loaded } of await store.loadHeldTasks(db, book.record.key, [...indexes])) {
    const cursor = book.cursors.get(loaded.shape);
    if (!cursor) continue;
    if (endedBy === null) cursor.early.set(loaded.index, loaded);
    tasks.set(loaded.index, { task: createTask(cursor.queue, loaded), endedBy });
  }

  const stale = slots.filter(({ engine: name, held, number, ageMs }) => {
    const engine = pool.fleet.engines.get(name);
    const attempts = held.flatMap(({ index, attempt }) => {
      const task = tasks.get(index)?.task;
      return task ? [{ task, number: attempt }] : [];
    });
    const queue = attempts[0]?.task.queue;
    if (engine && queue) restoreSlot(pool, engine, queue, { number, startedMs: pool.nowMs - ageMs, attempts });
    return !engine || !queue;
  });
  const { abandoned } = book.session;
  for (const { task, endedBy } of tasks.values()) {
    if (endedBy !== null) restoreEnded(pool, task, endedBy);
    else if (abandoned && isGivenUp(task.queue)) endTask(pool, task, abandoned.state, abandoned.error);
  }
  return stale;
}

/** Returns the slots that Postgres has and the scheduler does not, for the next commit to free. */
export async function recover(
  db: store.Database,
  poolName: string,
  pool: Pool,
  books: Books,
  links: EngineLinks,
  visits: Visits,
): Promise<store.StoredSlot[]> {
  const stale: store.StoredSlot[] = [];
  for (const group of await store.readGroups(db, poolName)) pool.groups.set(group.name, group);
  for (const engine of await store.readPoolEngines(db, poolName)) {
    if (engine.quarantined) restoreQuarantine(pool, engine.name);
    if (engine.state !== 'offline') links.restore(engine);
  }
  await books.refresh();

  const slotsBySession = new Map<number, store.StoredSlot[]>();
  for (const slot of await store.readSlots(db, poolName)) {
    const slots = slotsBySession.get(slot.sessionKey) ?? [];
    slots.push(slot);
    slotsBySession.set(slot.sessionKey, slots);
  }

  for (const [key, slots] of slotsBySession) {
    const book = books.find(key);
    // What is not restored is no longer wanted, and its engine is told so when it comes back.
    stale.push(...(book ? await restoreSlots(db, pool, book, slots) : slots));
  }
  visits.expectAll();
  await books.endRecovery();
  return stale;
}
