/**
 * A slot that waits for a round trip between tiny tasks is idle nearly all the time, so it is given spare ones.
 * They must cost no fairness and no free engine: so they amount to little work, and are recalled when the slot is due
 * to another session or an engine falls idle.
 */
import { insists, shuns } from '../sessions/retries.ts';
import type { Pool, Slot, Task, TaskQueue } from '../state/index.ts';
import { queueChanged, recall, sessionChanged, slotChanged } from '../state/index.ts';
import { chooseEngine, penaltyOf } from './choice.ts';
import { awaiting, holdForAnother } from './elsewhere.ts';
import { admits, isReservedAgainst, queueRefusal, roomRefusal, sessionRefusal } from './refusal.ts';
import { wouldReserve } from './reservation.ts';
import { addAttempt, promiseSlot } from './slots.ts';
import { depthOn, spareDepth } from './spare-depth.ts';

const SLOT_SPARE_BYTES = 1024 * 1024;
const NEWCOMER_LOOKS = 8;
/** At this depth a task takes under 0.2 ms, so a bundle is at most 12 ms of work. */
const BUNDLE = { tasks: 63, depth: 256, freeEngines: 32 };

/** Whether a task of the queue could start once the slot is empty, or a wide one could begin to wait there. */
function wantsSlot(pool: Pool, queue: TaskQueue, slot: Slot): boolean {
  if (!admits(pool, queue, slot.engine)) return false;
  if (wouldReserve(pool, queue, slot.engine)) return true;
  return !roomRefusal(pool, queue, slot.engine, [slot]);
}

/** The queue of a session with a better claim to the slot than the one that has it. */
function rivalFor(pool: Pool, slot: Slot): TaskQueue | undefined {
  return pool.shares.findRival(slot.queue.session, slot.queue.shape.slots, (rival) => {
    const usable = (queue: TaskQueue): TaskQueue | undefined =>
      queue.wanting > rival.promised && !queueRefusal(pool, queue) && wantsSlot(pool, queue, slot) ? queue : undefined;
    return rival.queues.search(() => true, usable);
  });
}

/** Whether the session has an earlier task, of another shape, that is waiting for this very slot. */
function isOvertaking(pool: Pool, slot: Slot): boolean {
  const { queue } = slot;
  const earlier = queue.session.queues.search(
    (order) => order < queue.order,
    (other) => wantsSlot(pool, other, slot) || undefined,
  );
  return earlier ?? false;
}

function mayKeep(pool: Pool, { queue, engine }: Slot): boolean {
  return (
    engine.standing === 'trusted' &&
    engine.group?.taskLimit === undefined &&
    admits(pool, queue, engine) &&
    penaltyOf(pool, queue, engine) === undefined &&
    !isReservedAgainst(pool, queue, engine) &&
    !sessionRefusal(pool, queue.session, false, queue.shape.cleanup)
  );
}

function mayBeSpare({ isolated, particulars: { tag, checkpointed, movedFrom } }: Task): boolean {
  return !isolated && !checkpointed && tag === undefined && movedFrom === undefined;
}

/** Returns how many spare tasks it added. */
function topUp(pool: Pool, slot: Slot, most?: number): number {
  const { queue, first: running } = slot;
  if (!running || running.stop || running.task.isolated || slot.stalled) return 0;
  if (queue.wantsCopies && pool.settings.rescheduler.rescheduleFirst) return 0;
  const waiting = queue.waiting + queue.elsewhere.size;
  if (waiting === 0 || isOvertaking(pool, slot)) return 0;

  // The last tasks are divided evenly, so that the slots end together.
  const evenPart = queue.hasBacklog ? Infinity : Math.ceil(waiting / queue.runningSlots);
  const room = Math.min(depthOn(slot.engine, queue) + 1 - slot.size, most ?? evenPart);
  // Retries that have waited for this engine come first. One that cannot be spare gets the slot once that is empty.
  const retries = room > 0 && queue.elsewhere.size > 0 ? awaiting(queue, slot.engine, room) : [];
  if (!retries.every(mayBeSpare)) return 0;
  let added = 0;
  while (added < room && slot.bytes <= SLOT_SPARE_BYTES) {
    const task = retries[added] ?? queue.peek();
    if (!task || !mayBeSpare(task)) break;
    if (shuns(task, slot.engine) && holdForAnother(pool, task)) continue;
    pool.plan.assignments.push(addAttempt(pool, slot, task, running.placement));
    added++;
  }
  if (added === 0) return 0;

  sessionChanged(pool, queue.session);
  pool.spareSlots.add(slot);
  slotChanged(pool, slot);
  queueChanged(pool, queue);
  return added;
}

/** Among very many free engines, a message for each tiny task would cost far more than running them all on a few. */
function isBundled(pool: Pool, queue: TaskQueue): boolean {
  return pool.fleet.freeEngines > BUNDLE.freeEngines && !queue.overran && spareDepth(queue) >= BUNDLE.depth;
}

/** Call for a slot that has just started. */
export function bundle(pool: Pool, slot: Slot): void {
  if (isBundled(pool, slot.queue) && mayKeep(pool, slot)) topUp(pool, slot, BUNDLE.tasks);
}

/** A newcomer does not wait for the next report of a slot that has spare tasks, which may be gathering results. */
function openForNewcomer(pool: Pool): void {
  const next = pool.shares.next();
  if (!next || next.slots.length + next.promised > 0 || !pool.plan.changedSessions.has(next)) return;
  let left = NEWCOMER_LOOKS;
  for (const slot of pool.spareSlots) {
    if (left-- === 0) return;
    pool.openSlots.add(slot);
  }
}

/** Gives each slot that has changed more spare tasks, or takes back those that it has. */
export function tendOpenSlots(pool: Pool, budget: number): void {
  openForNewcomer(pool);
  let left = budget;
  for (const slot of pool.openSlots) {
    if (left <= 0) {
      pool.plan.more = true;
      return;
    }
    pool.openSlots.delete(slot);
    const hasSpare = slot.size > 1;
    if (slot.size === 0 || slot.recalling || (!hasSpare && spareDepth(slot.queue) === 0)) continue;

    const rival = mayKeep(pool, slot) ? rivalFor(pool, slot) : 'nobody';
    if (!rival) left -= topUp(pool, slot);
    else if (hasSpare) {
      recall(pool, slot);
      if (rival !== 'nobody' && !slot.promisedTo) promiseSlot(pool, slot, rival);
    }
  }
}

/** Recalls spare tasks that a free engine could be running. */
export function recallForIdle(pool: Pool, random: () => number): void {
  let wanted = pool.fleet.freeEngines - pool.recalledSlots.size;
  if (wanted <= 0 || pool.spareSlots.size === 0) return;

  for (const session of pool.shares.sessionsWithSlots) {
    for (const queue of session.allQueues) {
      if (queue.runningSlots === 0 || queue.waiting > 0 || queue.hasBacklog || isBundled(pool, queue)) continue;
      if (queueRefusal(pool, queue) || !chooseEngine(pool, queue, random)) continue;
      for (const slot of session.slots) {
        if (slot.queue !== queue || !pool.spareSlots.has(slot)) continue;
        // A retry that shuns the free engines would only come back here.
        const last = slot.last?.task;
        if (last && insists(last) && !chooseEngine(pool, queue, random, (engine) => shuns(last, engine))) continue;
        recall(pool, slot);
        if (--wanted === 0) return;
      }
    }
  }
}
