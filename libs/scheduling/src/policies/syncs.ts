/**
 * Tasks with a large library or data element run only on engines that have it, so that no slot is held during a
 * download. Engines are asked to fetch it on demand: never more at once than there are tasks to give them.
 */
import { candidatesOf } from '../placement/candidates.ts';
import { queueRefusal, standingRefusal } from '../placement/refusal.ts';
import type { Engine, Policy, Pool, TaskQueue } from '../state/index.ts';
import type { Timer } from '../structures/timers.ts';

/** After this long, an engine that is still fetching stops keeping others from being asked. */
const SYNC_PATIENCE_MS = 30_000;
/** Asking looks at every engine that lacks something, so a queue does it no more often than this. */
const ASK_PERIOD_MS = 250;
/** An engine that is fetching this many blobs is asked for no more, which spreads tasks that each have their own. */
const ENGINE_SYNCS = 2;

interface Sync {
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

function askEngines(pool: Pool, queue: TaskQueue, { asked }: Sync): void {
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

export function syncs(pool: Pool): Policy {
  const byQueue = new Map<TaskQueue, Sync>();
  return {
    queueAdded: (queue) => queue.requirements.synced && byQueue.set(queue, { asked: new Map(), rest: undefined }),
    sessionRemoved: ({ allQueues }) => allQueues.forEach((queue) => byQueue.delete(queue)),
    // Only what is left waiting counts.
    slotsFilled() {
      for (const [queue, sync] of byQueue) {
        if (sync.rest || queue.wanting === 0 || queueRefusal(pool, queue)) continue;
        if (candidatesOf(pool, queue).lacking.length === 0) continue;
        askEngines(pool, queue, sync);
        sync.rest = pool.timers.at(pool.nowMs + ASK_PERIOD_MS, () => (sync.rest = undefined));
      }
    },
  };
}
