/** Rebuilds a pool from Postgres. Engines start out disconnected and holding what they held, with a fresh lease. */
import { createTask, type Pool, restoreQuarantine, restoreSlot, type Task } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { Book } from './book.ts';
import type { Books } from './books.ts';
import type { EngineLinks } from './engine-links.ts';

async function restoreTasks(db: store.Database, book: Book, slots: store.StoredSlot[]): Promise<Map<number, Task>> {
  const indexes = new Set(slots.flatMap(({ held }) => held.map(({ index }) => index)));
  const tasks = new Map<number, Task>();
  for (const loaded of await store.loadOpenTasks(db, book.record.key, [...indexes])) {
    const cursor = book.cursors.get(loaded.shape);
    if (!cursor || (book.session.abandoned && !cursor.queue.shape.cleanup)) continue;
    cursor.early.set(loaded.index, loaded);
    tasks.set(loaded.index, createTask(cursor.queue, loaded));
  }
  return tasks;
}

/** Returns the slots that Postgres has and the scheduler does not, for the next commit to free. */
export async function recover(
  db: store.Database,
  poolName: string,
  pool: Pool,
  books: Books,
  links: EngineLinks,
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

  for (const [key, stored] of slotsBySession) {
    const book = books.find(key);
    const slots = book ? stored.filter(({ engine }) => pool.fleet.engines.has(engine)) : [];
    const tasks = book && slots.length > 0 ? await restoreTasks(db, book, slots) : undefined;
    for (const slot of stored) {
      const engine = pool.fleet.engines.get(slot.engine);
      const attempts = slot.held.flatMap(({ index, attempt }) => {
        const task = tasks?.get(index);
        return task ? [{ task, number: attempt }] : [];
      });
      const queue = attempts[0]?.task.queue;
      // What is not restored is no longer wanted, and its engine is told so when it comes back.
      if (!engine || !queue) stale.push(slot);
      else {
        const startedMs = pool.nowMs - slot.ageMs;
        restoreSlot(pool, engine, queue, { number: slot.number, startedMs, attempts });
      }
    }
    if (book) pool.plan.changedSessions.add(book.session);
  }
  return stale;
}
