/** Taking and freeing slots. Every count that depends on what runs where is kept here. */
import { countStart } from '../engines/groups.ts';
import { endSessionIfDone, forgetSessionIfIdle } from '../sessions/endings.ts';
import type { Attempt, Engine, Placement, Pool, Task, TaskQueue } from '../state/index.ts';
import {
  forgetIfCold,
  giveBackSlot,
  queueChanged,
  sessionChanged,
  Slot,
  slotChanged,
  takeFreeSlot,
  tell,
} from '../state/index.ts';
import { tally } from '../structures/tally.ts';
import { useLimits } from './limits.ts';
import { settleReservation } from './reservation.ts';
import { useResources } from './resources.ts';
import { spareDepth } from './spare-depth.ts';

function account(pool: Pool, slot: Slot, sign: 1 | -1): void {
  const { engine, queue } = slot;
  const { session } = queue;
  const width = queue.plain ? 1 : queue.shape.slots;
  if (!queue.plain) {
    useResources(engine, queue.shape, sign);
    useLimits(pool, slot, sign);
  }
  if (session.capped) tally(session.engines, engine, sign);
  engine.running += sign;
  engine.freeSlots -= sign * width;
  queue.runningSlots += sign;
  session.owner.runningSlots += sign;
  pool.fleet.touch(engine);
  pool.shares.use(session, sign * width);
  sessionChanged(pool, session);
  slotChanged(pool, slot);
}

function occupy(pool: Pool, slot: Slot, queue: TaskQueue, startedMs: number): void {
  slot.queue = queue;
  slot.startedMs = startedMs;
  slot.pausedMs = 0;
  slot.sessionIndex = queue.session.slots.push(slot) - 1;
  forgetIfCold(slot.engine, slot.host);
  slot.host = queue.environment ?? slot.host;
  account(pool, slot, 1);
}

/** Frees a slot that holds nothing any more. */
export function releaseSlot(pool: Pool, slot: Slot): void {
  const { engine, queue } = slot;
  const { slots } = queue.session;
  const last = slots.pop() as Slot;
  if (last !== slot) slots[(last.sessionIndex = slot.sessionIndex)] = last;
  giveBackSlot(slot);
  breakPromise(pool, slot);
  account(pool, slot, -1);
  tell(pool.steps.roomFreed, engine);
  if (queue.session.flow?.finals.length) pool.flowing.add(queue.session);
  endSessionIfDone(pool, queue.session);
  forgetSessionIfIdle(pool, queue.session);
}

/** Gives a slot one more attempt: the next task of its queue, or a copy, or a task that is being restored. */
export function addAttempt(
  pool: Pool,
  slot: Slot,
  task: Task,
  placement: Placement,
  number = task.lastAttempt + 1,
): Attempt {
  if (task.state === 'waiting') task.queue.remove(task, 'placed');
  else if (task.state === 'held') task.queue.held--;
  task.state = 'placed';
  task.lastAttempt = Math.max(task.lastAttempt, number);
  if (task.particulars.hold) {
    pool.timers.cancel(task.particulars.hold.timer);
    task.edit().hold = undefined;
    task.queue.elsewhere.delete(task);
  }
  return slot.append(task, number, placement);
}

function newSlot(engine: Engine, queue: TaskQueue): Slot {
  if (engine.usedSlots.length === engine.slots) throw new Error(`engine ${engine.name} has no more slots`);
  const slot = new Slot(engine, engine.usedSlots.length, queue);
  engine.usedSlots.push(slot);
  return slot;
}

export function startSlot(pool: Pool, task: Task, engine: Engine, placement: Placement): Slot {
  const { queue } = task;
  const slot = takeFreeSlot(engine, queue.environment) ?? newSlot(engine, queue);
  occupy(pool, slot, queue, pool.nowMs);
  const attempt = addAttempt(pool, slot, task, placement);
  pool.plan.assignments.push(attempt);
  if (spareDepth(queue) > 0) pool.openSlots.add(slot);
  if (task.particulars.movedFrom !== undefined) task.edit().movedFrom = undefined;
  if (engine.group) countStart(pool, engine.group);
  settleReservation(queue, engine);
  tell(pool.steps.attemptStarted, attempt);
  queueChanged(pool, queue);
  return slot;
}

/** Puts back what an engine held under an earlier scheduler. */
export function restoreSlot(pool: Pool, engine: Engine, place: number, ageMs: number, held: [Task, number][]): void {
  const [{ queue }] = held[0] as [Task, number];
  while (engine.usedSlots.length <= place) newSlot(engine, queue);
  const slot = engine.usedSlots[place] as Slot;
  occupy(pool, slot, queue, pool.nowMs - ageMs);
  // How long it was suspended is not stored, so its clock starts again.
  if (queue.session.wasPaused && queue.shape.kind === 'command') slot.pausedMs = ageMs;
  const placement: Placement = { tier: engine.engineClass.tier, score: 0, via: 'unknown' };
  for (const [task, number] of held) tell(pool.steps.attemptStarted, addAttempt(pool, slot, task, placement, number));
  if (slot.size > 1) pool.spareSlots.add(slot);

  engine.nextFree = undefined;
  for (const free of engine.usedSlots.filter(({ size }) => size === 0)) giveBackSlot(free);
}

/** Counts a slot as the queue's already, so that no more are emptied for its session than that is due. */
export function promiseSlot(pool: Pool, slot: Slot, queue: TaskQueue): void {
  const { session } = queue;
  slot.promisedTo = queue;
  session.promised++;
  pool.shares.transfer(slot.queue.session, session, slot.queue.shape.slots);
}

export function breakPromise(pool: Pool, slot: Slot): void {
  const session = slot.promisedTo?.session;
  if (!session) return;
  slot.promisedTo = undefined;
  session.promised--;
  pool.shares.transfer(session, slot.queue.session, slot.queue.shape.slots);
}
