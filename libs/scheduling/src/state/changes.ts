/** Keeps the plan and the orders of queues and sessions in step with a change. */
import type { Engine, Pool, Session, Slot, TaskQueue } from './index.ts';
import { tell } from './policy.ts';

/** A queue's order is its next task's index, moved by a multiple of this. */
const BAND = 2 ** 32;

/** Where the queue stands among its session's, or undefined if it has nothing to place. */
function orderOf(pool: Pool, queue: TaskQueue): number | undefined {
  if (queue.wantsCopies && pool.settings.rescheduler.rescheduleFirst) return -3 * BAND;
  if (queue.elsewhere.size > 0) return -BAND;
  const task = queue.peek();
  if (!task) return queue.wantsCopies && !queue.hasBacklog ? BAND : undefined;
  if (queue.shape.queueJump) return task.index - 2 * BAND;
  return task.lastAttempt > 0 ? task.index - BAND : task.index;
}

/** Call after any change to what a queue holds. It keeps the queue's place in its session, and the session's in the pool. */
export function queueChanged(pool: Pool, queue: TaskQueue): void {
  const { session } = queue;
  // A session's only queue needs no order, and this spares the usual placement a look at the next task.
  if (
    session.onlyQueue &&
    queue.heapIndex >= 0 &&
    queue.waiting > 0 &&
    !queue.parked &&
    session.runnable &&
    session.share.heapIndex >= 0
  )
    return;
  const order = orderOf(pool, queue);
  if (order === undefined || !session.runnable) queue.unreserveAll();
  if (order === undefined || queue.parked) session.queues.remove(queue);
  else {
    queue.order = order;
    session.queues.put(queue, order);
    tell(pool.steps.queueFilled, queue);
  }
  pool.shares.hungerChanged(session);
}

export function slotChanged(pool: Pool, slot: Slot): void {
  if (slot.changedInRound === pool.round) return;
  slot.changedInRound = pool.round;
  pool.plan.changedSlots.push(slot);
}

export function sessionChanged(pool: Pool, session: Session): void {
  if (session.changedInRound === pool.round) return;
  session.changedInRound = pool.round;
  pool.plan.changedSessions.add(session);
}

/** Call when it may have become able to run, or unable. */
export function standingChanged(pool: Pool, session: Session): void {
  tell(pool.steps.sessionChanged, session);
  pool.shares.priorityChanged(session);
  pool.plan.changedSessions.add(session);
  if (session.flow) pool.flowing.add(session);
  for (const queue of session.allQueues) queueChanged(pool, queue);
  for (const slot of session.slots) pool.openSlots.add(slot);
}

export function engineChanged(pool: Pool, engine: Engine): void {
  pool.fleet.refresh(engine);
  pool.plan.changedEngines.add(engine);
  tell(pool.steps.engineChanged, engine);
  for (const slot of engine.busy) pool.openSlots.add(slot);
}

export function listingChanged(pool: Pool, session: Session, name: string): void {
  const { changedListings, changedSessions } = pool.plan;
  changedListings.set(session, (changedListings.get(session) ?? new Set<string>()).add(name));
  changedSessions.add(session);
  for (const slot of pool.fleet.engines.get(name)?.busy ?? []) pool.openSlots.add(slot);
}

export function recall(pool: Pool, slot: Slot): void {
  if (!pool.spareSlots.delete(slot)) return;
  slot.recalling = true;
  pool.recalledSlots.add(slot);
  pool.plan.recalls.push(slot);
}
