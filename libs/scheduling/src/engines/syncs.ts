/**
 * Tasks with a large library or data element run only on engines that have it, so that no slot is held during a
 * download. Engines are asked to fetch it on demand: never more at once than there are tasks to give them.
 */
import { candidatesOf } from '../placement/candidates.ts';
import { queueRefusal, standingRefusal } from '../placement/refusal.ts';
import type { Pool } from '../pool.ts';
import type { TaskQueue } from '../sessions/queue.ts';
import type { Timer } from '../structures/timers.ts';
import type { Engine } from './engine.ts';

/** After this long, an engine that is still fetching stops keeping others from being asked. */
const SYNC_PATIENCE_MS = 30_000;
/** Asking looks at every engine that lacks something, so a queue does it no more often than this. */
const ASK_PERIOD_MS = 250;
/** An engine that is fetching this many blobs is asked for no more, which spreads tasks that each have their own. */
const ENGINE_SYNCS = 2;

export interface Sync {
  /** The engines that were asked, and until when they are waited for. */
  asked: Map<Engine, number>;
  rest: Timer | undefined;
}

function* enginesToAsk(pool: Pool, queue: TaskQueue): Generator<Engine> {
  const { lacking } = candidatesOf(pool, queue);
  for (const { free } of lacking) yield* free.engines;
  // A busy engine may never come free by itself, since its slots are topped up until a rival could use them.
  if (queue.shape.ahead.length > 0 && queue.session.slots.length > 0) return;
  for (const { engines } of lacking) for (const engine of engines) if (!engine.free) yield engine;
}

function ask(pool: Pool, queue: TaskQueue, { asked }: Sync): void {
  const { ahead } = queue.requirements;
  for (const [engine, untilMs] of asked) {
    if (untilMs <= pool.nowMs || !ahead.some((hash) => engine.fetching.has(hash))) asked.delete(engine);
  }
  for (const engine of enginesToAsk(pool, queue)) {
    if (asked.size >= queue.wanting) return;
    if (engine.fetching.size >= ENGINE_SYNCS || standingRefusal(pool, queue, engine)) continue;
    for (const hash of ahead) {
      if (engine.cached.has(hash) || engine.fetching.has(hash)) continue;
      engine.fetching.add(hash);
      asked.set(engine, pool.nowMs + SYNC_PATIENCE_MS);
      pool.plan.syncs.push({ engine, hash });
    }
  }
}

/** Call once the free slots are filled, so that only what is left waiting counts. */
export function requestSyncs(pool: Pool): void {
  for (const [queue, sync] of pool.syncs) {
    if (sync.rest || queue.wanting === 0 || queueRefusal(pool, queue)) continue;
    if (candidatesOf(pool, queue).lacking.length === 0) continue;
    ask(pool, queue, sync);
    sync.rest = pool.timers.at(pool.nowMs + ASK_PERIOD_MS, () => (sync.rest = undefined));
  }
}

export function setCached(pool: Pool, engine: Engine, hash: string, cached: boolean): void {
  engine.fetching.delete(hash);
  if (cached) engine.cached.add(hash);
  else engine.cached.delete(hash);
  pool.fleet.reclassify(engine);
}
