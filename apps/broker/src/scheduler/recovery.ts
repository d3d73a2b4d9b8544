/** Rebuilds a pool from Postgres. Engines start out disconnected and holding what they held, with a fresh lease. */
import type { Scheduler } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { EngineLinks } from './engines/engine-links.ts';
import type { SessionNotifier } from './engines/session-notifier.ts';
import type { CachedSession } from './sessions/cached-session.ts';
import type { SessionCache } from './sessions/session-cache.ts';

/** Puts back what engines hold of one session. Returns the slots that it has no use for. */
async function restoreSlots(
  db: store.Database,
  cached: CachedSession,
  stored: store.StoredSlot[],
): Promise<store.StoredSlot[]> {
  const { scheduler, record, cursors } = cached;
  const known = stored.filter(({ engine }) => scheduler.engines().has(engine));
  const indexes = new Set(known.flatMap(({ held }) => held.map(({ index }) => index)));
  const tasks = (await store.loadHeldTasks(db, record.key, [...indexes])).flatMap(({ endedBy, ...spec }) => {
    const cursor = cursors.get(spec.shape);
    if (endedBy === null) cursor?.early.set(spec.index, spec);
    return cursor ? [{ queue: cursor.queue, spec, endedBy }] : [];
  });
  const found = new Set(tasks.map(({ spec }) => spec.index));
  for (const slot of stored)
    slot.held = slot.held.filter(({ index }) => found.has(index) && scheduler.engines().has(slot.engine));
  scheduler.apply({ kind: 'slots-restored', tasks, slots: stored.filter(({ held }) => held.length > 0) });
  return stored.filter(({ held }) => held.length === 0);
}

/** Returns the slots that Postgres has and the scheduler does not, for the next commit to free. */
export async function recover(
  db: store.Database,
  poolName: string,
  scheduler: Scheduler,
  cache: SessionCache,
  links: EngineLinks,
  notifier: SessionNotifier,
): Promise<store.StoredSlot[]> {
  const stale: store.StoredSlot[] = [];
  for (const change of await store.readGroups(db, poolName))
    scheduler.apply({ kind: 'group-changed', name: change.name, change });
  for (const engine of await store.readPoolEngines(db, poolName)) {
    if (engine.quarantined) scheduler.apply({ kind: 'quarantine-restored', name: engine.name });
    if (engine.state !== 'offline') links.restore(engine);
  }
  await cache.refresh();

  const slotsBySession = new Map<number, store.StoredSlot[]>();
  for (const slot of await store.readSlots(db, poolName)) {
    const slots = slotsBySession.get(slot.sessionKey) ?? [];
    slots.push(slot);
    slotsBySession.set(slot.sessionKey, slots);
  }

  for (const [key, slots] of slotsBySession) {
    const cached = cache.find(key);
    // What is not restored is no longer wanted, and its engine is told so when it comes back.
    stale.push(...(cached ? await restoreSlots(db, cached, slots) : slots));
  }
  notifier.expectAll();
  await cache.endRecovery();
  return stale;
}
