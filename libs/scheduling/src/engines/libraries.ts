/**
 * A session with a large library runs only on engines that have it, so that no slot is held during a download.
 * Engines are asked to fetch it on demand: never more at once than there are tasks to give them.
 */
import { candidatesOf } from '../placement/candidates.ts';
import type { Pool } from '../pool.ts';
import type { TaskQueue } from '../sessions/queue.ts';
import type { Engine } from './engine.ts';

/** After this long, an engine that is still fetching stops keeping others from being asked. */
const SYNC_PATIENCE_MS = 30_000;

export interface LibrarySync {
  asked: WeakSet<Engine>;
  pending: Set<Engine>;
}

export function requestSyncs(pool: Pool, queue: TaskQueue): void {
  if (pool.librarySessions.size === 0) return;
  const { library } = queue.session.spec;
  if (library === undefined) return;
  const { asked, pending } = queue.session.sync;
  const wanted = queue.waiting + queue.copies.size;

  for (const engineClass of candidatesOf(pool, queue).lackingLibrary) {
    for (const engine of engineClass.free.engines) {
      if (pending.size >= wanted) return;
      if (asked.has(engine)) continue;
      asked.add(engine);
      pending.add(engine);
      pool.plan.syncs.push({ engine, library });
      pool.timers.at(pool.nowMs + SYNC_PATIENCE_MS, () => pending.delete(engine));
    }
  }
}

/** Forgets what an engine was asked, because it has fetched it or may never have heard. */
export function forgetSyncs(pool: Pool, engine: Engine, library?: string): void {
  for (const { spec, sync } of pool.librarySessions) {
    if (library !== undefined && spec.library !== library) continue;
    sync.asked.delete(engine);
    sync.pending.delete(engine);
  }
}

export function libraryArrived(pool: Pool, engine: Engine, library: string): void {
  engine.libraries.add(library);
  pool.fleet.reclassify(engine);
  forgetSyncs(pool, engine, library);
}
