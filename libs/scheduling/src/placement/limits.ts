/** Named limits, such as licences. Tags are counted whether or not they have a limit, so a new limit holds at once. */
import type { Engine, Pool, Refusal, Slot, TaskQueue } from '../state/index.ts';
import { tally } from '../structures/tally.ts';

export function useLimits(pool: Pool, { engine, queue }: Slot, sign: 1 | -1): void {
  for (const tag of queue.shape.limits) {
    tally(pool.usedLimits, tag, sign);
    tally(queue.session.owner.usedLimits, tag, sign);
    tally(engine.usedLimits, tag, sign);
  }
}

/** A cap on a tag that holds for a queue on any engine. */
export interface SharedLimit {
  tag: string;
  per: 'pool' | 'owner';
  limit: number;
  /** How many more tasks it allows. */
  room: number;
}

export function sharedLimitsOf(pool: Pool, { shape, session }: TaskQueue): SharedLimit[] {
  const limits: SharedLimit[] = [];
  for (const tag of shape.limits) {
    for (const per of ['pool', 'owner'] as const) {
      const limit = pool.settings.limits.get(tag)?.[per];
      const { usedLimits } = per === 'pool' ? pool : session.owner;
      if (limit !== undefined) limits.push({ tag, per, limit, room: limit - (usedLimits.get(tag) ?? 0) });
    }
  }
  return limits;
}

/** `kept` says how much of a limit is not for this queue. */
export function sharedLimitRefusal(
  pool: Pool,
  queue: TaskQueue,
  kept?: (limit: SharedLimit) => number,
): Refusal | undefined {
  const reached = sharedLimitsOf(pool, queue).find((limit) => limit.room <= (kept?.(limit) ?? 0));
  return reached && { kind: 'limit', tag: reached.tag, per: reached.per, limit: reached.limit };
}

export function engineLimitRefusal(
  pool: Pool,
  { shape }: TaskQueue,
  engine: Engine,
  vacated: readonly Slot[],
): Refusal | undefined {
  for (const tag of shape.limits) {
    const freed = vacated.filter((slot) => slot.queue.shape.limits.includes(tag)).length;
    const limit = pool.settings.limits.get(tag)?.engine;
    if (limit !== undefined && (engine.usedLimits.get(tag) ?? 0) - freed >= limit)
      return { kind: 'limit', tag, per: 'engine', limit };
  }
  return undefined;
}

/** How many more tasks of the queue its pool and owner limits allow. */
export function limitHeadroom(pool: Pool, queue: TaskQueue): number {
  return Math.min(...sharedLimitsOf(pool, queue).map(({ room }) => room));
}
