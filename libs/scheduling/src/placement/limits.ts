/** Named limits, such as licences. Tags are counted whether or not they have a limit, so a new limit holds at once. */
import type { Engine } from '../engines/engine.ts';
import type { Pool } from '../pool.ts';
import type { TaskQueue } from '../sessions/queue.ts';
import type { Slot } from '../sessions/task.ts';
import type { Refusal } from './refusal.ts';
import { tally } from './resources.ts';

export function useLimits(pool: Pool, { engine, queue }: Slot, sign: 1 | -1): void {
  for (const tag of queue.shape.limits) {
    tally(pool.usedLimits, tag, sign);
    tally(queue.session.owner.usedLimits, tag, sign);
    tally(engine.usedLimits, tag, sign);
  }
}

function refusalAt(pool: Pool, tag: string, per: 'pool' | 'owner' | 'engine', used = 0): Refusal | undefined {
  const limit = pool.settings.limits.get(tag)?.[per];
  return limit !== undefined && used >= limit ? { kind: 'limit', tag, per, limit } : undefined;
}

export function sharedLimitRefusal(pool: Pool, { shape, session }: TaskQueue): Refusal | undefined {
  for (const tag of shape.limits) {
    const refusal =
      refusalAt(pool, tag, 'pool', pool.usedLimits.get(tag)) ??
      refusalAt(pool, tag, 'owner', session.owner.usedLimits.get(tag));
    if (refusal) return refusal;
  }
  return undefined;
}

export function engineLimitRefusal(
  pool: Pool,
  { shape }: TaskQueue,
  engine: Engine,
  vacated: readonly Slot[],
): Refusal | undefined {
  for (const tag of shape.limits) {
    const freed = vacated.filter((slot) => slot.queue.shape.limits.includes(tag)).length;
    const refusal = refusalAt(pool, tag, 'engine', (engine.usedLimits.get(tag) ?? 0) - freed);
    if (refusal) return refusal;
  }
  return undefined;
}

/** How many more tasks of the queue its pool and owner limits allow. */
export function limitHeadroom(pool: Pool, { shape, session }: TaskQueue): number {
  const headrooms = shape.limits.flatMap((tag) => {
    const { pool: perPool = Infinity, owner: perOwner = Infinity } = pool.settings.limits.get(tag) ?? {};
    return [perPool - (pool.usedLimits.get(tag) ?? 0), perOwner - (session.owner.usedLimits.get(tag) ?? 0)];
  });
  return Math.min(...headrooms);
}
