/** Taking and freeing slots. Every count that depends on what runs where is kept here. */
import type { Engine } from '../engines/engine.ts';
import type { Pool } from '../pool.ts';
import { forgetSessionIfIdle } from '../sessions/endings.ts';
import { queueChanged, type TaskQueue } from '../sessions/queue.ts';
import type { Session } from '../sessions/session.ts';
import { noteTag, wakeAwaiting } from '../sessions/task-affinity.ts';
import { type Attempt, type Placement, Slot, type Task } from '../sessions/task.ts';
import { useLimits } from './limits.ts';
import { settleReservation } from './reservation.ts';
import { tally, useResources } from './resources.ts';

export function slotChanged(pool: Pool, slot: Slot): void {
  if (slot.changedInRound === pool.round) return;
  slot.changedInRound = pool.round;
  pool.plan.changedSlots.push(slot);
}

function account(pool: Pool, slot: Slot, sign: 1 | -1): void {
  const { engine, queue } = slot;
  const { session, shape } = queue;
  useResources(engine, shape, sign);
  useLimits(pool, slot, sign);
  if (session.spec.options.maxEngines !== undefined) tally(session.engines, engine, sign);
  queue.runningSlots += sign;
  session.owner.runningSlots += sign;
  pool.fleet.busySlots += sign * shape.slots;
  pool.fleet.touch(engine);
  pool.shares.use(session, sign * shape.slots);
  pool.plan.changedSessions.add(session);
  slotChanged(pool, slot);
}

function occupy(pool: Pool, slot: Slot): void {
  const { engine, queue } = slot;
  engine.busy.add(slot);
  queue.session.slots.add(slot);
  if (queue.environment !== undefined) pool.warmHosts.take(engine, queue.environment);
  account(pool, slot, 1);
}

/** Frees a slot that holds nothing any more. */
export function releaseSlot(pool: Pool, slot: Slot): void {
  const { engine, queue } = slot;
  engine.busy.delete(slot);
  engine.freeNumbers.push(slot.number);
  queue.session.slots.delete(slot);
  if (queue.environment !== undefined) pool.warmHosts.giveBack(engine, queue.environment);
  breakPromise(pool, slot);
  account(pool, slot, -1);
  if (engine.awaitedBy.size > 0) wakeAwaiting(pool, engine);
  forgetSessionIfIdle(pool, queue.session);
}

/** Gives a slot one more attempt: the next task of its queue, or a copy, or a task that is being restored. */
export function addAttempt(pool: Pool, slot: Slot, task: Task, number = task.lastAttempt + 1): Attempt {
  if (task.state === 'waiting') task.queue.remove(task, 'placed');
  else if (task.state === 'held') task.queue.held--;
  task.state = 'placed';
  task.lastAttempt = Math.max(task.lastAttempt, number);
  if (task.hold) pool.timers.cancel(task.hold.timer);
  task.hold = undefined;

  const attempt: Attempt = { task, number, slot, stop: undefined };
  task.attempts = task.attempts.length === 0 ? [attempt] : [...task.attempts, attempt];
  slot.attempts.push(attempt);
  slot.spareBytes += task.bytes;
  return attempt;
}

export function startSlot(pool: Pool, task: Task, engine: Engine, placement: Placement): void {
  const { queue } = task;
  const number = engine.freeNumbers.pop();
  if (number === undefined) throw new Error(`engine ${engine.name} was chosen with no slot free`);
  const slot = new Slot(engine, number, queue, placement, pool.nowMs);
  occupy(pool, slot);
  pool.plan.assignments.push({ slot, attempts: [addAttempt(pool, slot, task)] });
  if (queue.measured > 0) pool.openSlots.add(slot);
  noteTag(task, engine);
  settleReservation(queue, engine);
  queueChanged(pool, queue);
}

export interface StoredSlot {
  number: number;
  startedMs: number;
  attempts: { task: Task; number: number }[];
}

/** Puts back what an engine held under an earlier scheduler. The tasks come from `createTask`. */
export function restoreSlot(pool: Pool, engine: Engine, queue: TaskQueue, stored: StoredSlot): void {
  const placement: Placement = { tier: engine.engineClass.tier, score: 0, via: 'unknown' };
  const slot = new Slot(engine, stored.number, queue, placement, stored.startedMs);
  engine.freeNumbers.splice(engine.freeNumbers.indexOf(stored.number), 1);
  occupy(pool, slot);
  for (const { task, number } of stored.attempts) {
    addAttempt(pool, slot, task, number);
    task.copies = task.attempts.length - 1;
    noteTag(task, engine);
  }
  if (slot.attempts.length > 1) pool.spareSlots.add(slot);
}

/** Counts a slot as `session`'s already, so that no more are emptied for it than it is due. */
export function promiseSlot(pool: Pool, slot: Slot, session: Session): void {
  slot.promisedTo = session;
  session.promised++;
  pool.shares.transfer(slot.queue.session, session, slot.queue.shape.slots);
}

export function breakPromise(pool: Pool, slot: Slot): void {
  const session = slot.promisedTo;
  if (!session) return;
  slot.promisedTo = undefined;
  session.promised--;
  pool.shares.transfer(session, slot.queue.session, slot.queue.shape.slots);
}
