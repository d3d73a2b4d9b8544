/**
 * A slot that waits for a round trip between tiny tasks is idle nearly all the time, so it is given spare ones.
 * They must cost no fairness and no free engine: so they amount to little work, and are recalled when the slot is due
 * to another session or an engine falls idle.
 */
import type { Engine } from '../engines/engine.ts';
import type { Pool } from '../pool.ts';
import { isAwaited, shuns } from '../sessions/elsewhere.ts';
import { greyFailures } from '../sessions/greylist.ts';
import { queueChanged, type TaskQueue } from '../sessions/queue.ts';
import type { Session } from '../sessions/session.ts';
import type { Slot } from '../sessions/task.ts';
import { chooseEngine } from './choice.ts';
import { admits, queueRefusal, roomRefusal, sessionRefusal } from './refusal.ts';
import { isReservedAgainst, isWide } from './reservation.ts';
import { addAttempt, promiseSlot, sessionChanged, slotChanged } from './slots.ts';

const SPARE_WORK_MS = 50;
/** Commands and the slots of a large engine hold up to this many times as much, so that it can report less often. */
const MAX_STRETCH = 4;
const SLOTS_PER_STRETCH = 16;
const SLOT_SPARE_TASKS = 2048;
const SLOT_SPARE_BYTES = 1024 * 1024;
/** Bounds what an engine must list when it connects again. */
const ENGINE_SPARE_TASKS = 32_768;
/** At this depth a task takes under 0.2 ms, so a bundle is at most 12 ms of work. */
const BUNDLE = { tasks: 63, depth: 256, freeEngines: 32 };
/** What an engine spends on a task besides running it. */
const TASK_OVERHEAD_MS = 0.01;
/** The weight of a new measurement. A long task raises the mean at once; many short ones are needed to lower it. */
const RECENCY = 1 / 16;

export function measure(queue: TaskQueue, durationMs: number): void {
  queue.recentMs += (durationMs - queue.recentMs) * Math.max(RECENCY, 1 / ++queue.measured);
}

function ordersByGates({ flow }: Session): boolean {
  return (
    flow !== undefined &&
    flow.gates.size > flow.barriers.length - flow.cleared + flow.finals.length + flow.postscripts.length
  );
}

/** How many spare tasks a slot of the queue may hold. Trust grows with the number of tasks measured. */
export function spareDepth({ recentMs, measured, plain, shape, session }: TaskQueue): number {
  // A spare task would hold on to its tag while another session waits for it.
  if (!plain && shape.limits.length > 0) return 0;
  // A spare command would overtake one whose gate is about to open, start after the failure that was to end the run, or
  // let a job with a lower bias take a slot before it.
  const { onFailure, bias } = session.options;
  if (shape.kind === 'command' && (onFailure !== 'continue' || bias !== undefined || ordersByGates(session))) return 0;
  return Math.min(Math.floor(SPARE_WORK_MS / (recentMs + TASK_OVERHEAD_MS)), 8 * measured, SLOT_SPARE_TASKS);
}

export function recall(pool: Pool, slot: Slot): void {
  if (!pool.spareSlots.delete(slot)) return;
  slot.recalling = true;
  pool.recalledSlots.add(slot);
  pool.plan.recalls.push(slot);
}

/** Whether a task of the queue could start once the slot is empty, or a wide one could begin to wait there. */
function wantsSlot(pool: Pool, queue: TaskQueue, slot: Slot): boolean {
  if (!admits(pool, queue, slot.engine)) return false;
  if (isWide(queue) && queue.runningSlots === 0 && queue.reserved.size === 0) return true;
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
    greyFailures(queue.session, engine) === 0 &&
    !isReservedAgainst(pool, queue, engine) &&
    !sessionRefusal(pool, queue.session, false, queue.shape.cleanup)
  );
}

function depthOn(engine: Engine, queue: TaskQueue): number {
  const stretch =
    queue.shape.kind === 'command' ? MAX_STRETCH : Math.min(MAX_STRETCH, Math.max(1, engine.slots / SLOTS_PER_STRETCH));
  return Math.min(
    Math.floor(stretch * spareDepth(queue)),
    8 * queue.measured,
    SLOT_SPARE_TASKS,
    Math.floor(ENGINE_SPARE_TASKS / engine.slots),
  );
}

/** Returns how many spare tasks it added. */
function topUp(pool: Pool, slot: Slot, most?: number): number {
  const { queue, first: running } = slot;
  if (!running || running.stop || running.task.isolated || slot.stalled) return 0;
  if (queue.wantsCopies && pool.settings.rescheduler.rescheduleFirst) return 0;
  if (queue.waiting === 0 || isAwaited(queue, slot.engine) || isOvertaking(pool, slot)) return 0;

  // The last tasks are divided evenly, so that the slots end together.
  const evenPart = queue.hasBacklog ? Infinity : Math.ceil(queue.waiting / queue.runningSlots);
  const room = Math.min(depthOn(slot.engine, queue) + 1 - slot.size, most ?? evenPart);
  let added = 0;
  for (let task = queue.peek(); task && added < room; task = queue.peek(), added++) {
    const { tag, checkpointed } = task.particulars;
    if (task.isolated || checkpointed || tag !== undefined || shuns(task, slot.engine)) break;
    if (slot.bytes > SLOT_SPARE_BYTES) break;
    pool.plan.assignments.push(addAttempt(pool, slot, task, running.placement));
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

/** Gives each slot that has changed more spare tasks, or takes back those that it has. */
export function tendOpenSlots(pool: Pool, budget: number): void {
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
        recall(pool, slot);
        if (--wanted === 0) return;
      }
    }
  }
}
