/**
 * Slots come free one at a time and narrow tasks would take each, so a wide task would wait for ever. A queue that has
 * nothing running and does not fit therefore reserves one engine, which takes no other work until the task fits.
 * The price is that engine's idle slots meanwhile. That engine may have a task of days, so the queue also reserves one
 * that should be empty much sooner. It gives none up, since a guess can be wrong every time.
 */
import type { Engine, Pool, TaskQueue } from '../state/index.ts';
import { candidatesOf } from './candidates.ts';
import { admits, roomRefusal, standingRefusal } from './refusal.ts';

/** How many free engines of a class are compared for the one that is nearest to empty. */
const LOOKS = 32;
/** How many times sooner than those that it has, an engine must empty to be reserved too. */
const SOONER = 4;

export function isWide({ shape }: TaskQueue): boolean {
  return shape.slots > 1 || shape.resources.length > 0;
}

/** A guess, from how long such tasks have taken and these have run. */
function emptyingMs(pool: Pool, { busy }: Engine): number {
  let longestMs = 0;
  for (const { queue, startedMs } of busy)
    longestMs = Math.max(longestMs, queue.measured > 0 ? queue.recentMs : Infinity, pool.nowMs - startedMs);
  return longestMs;
}

export function wouldReserve(pool: Pool, queue: TaskQueue, engine: Engine): boolean {
  if (!isWide(queue) || queue.runningSlots > 0) return false;
  return [...queue.reserved].every((held) => SOONER * emptyingMs(pool, engine) < emptyingMs(pool, held));
}

export function reserve(pool: Pool, queue: TaskQueue, engine: Engine): void {
  engine.reserveFor(queue);
  for (const slot of engine.busy) pool.openSlots.add(slot);
}

/** A task of the queue has started on `engine`, so one reservation has served or is not needed. */
export function settleReservation({ plain, reserved }: TaskQueue, engine: Engine): void {
  if (plain || reserved.size === 0) return;
  const [any] = reserved;
  (reserved.has(engine) || !any ? engine : any).reserveFor(undefined);
}

export function reserveIfStarved(pool: Pool, queue: TaskQueue): void {
  if (!isWide(queue)) return;
  for (const engine of queue.reserved) if (!admits(pool, queue, engine)) engine.reserveFor(undefined);
  if (queue.runningSlots > 0) return;

  let best: Engine | undefined;
  for (const engineClass of candidatesOf(pool, queue).eligible) {
    if (best && engineClass.tier > best.engineClass.tier) break;
    for (const engine of engineClass.free.engines.slice(0, LOOKS)) {
      if (standingRefusal(pool, queue, engine) || roomRefusal(pool, queue, engine, engine.busy)) continue;
      if ((!best || engine.freeSlots > best.freeSlots) && wouldReserve(pool, queue, engine)) best = engine;
    }
  }
  if (best) reserve(pool, queue, best);
}
