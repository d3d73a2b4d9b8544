/** How tasks and sessions end. Each ends in one place, once. */
import type { Engine } from '../engines/engine.ts';
import { abandonGates, type EndedRun, noteEnd } from '../flow/gates.ts';
import type { AttemptReport } from '../placement/attempt-ends.ts';
import { unreserveAll } from '../placement/reservation.ts';
import { sessionChanged, slotChanged } from '../placement/slots.ts';
import type { EndState } from '../plan.ts';
import type { Pool } from '../pool.ts';
import { queueChanged, type TaskQueue } from './queue.ts';
import type { Session } from './session.ts';
import type { Attempt, Task } from './task.ts';

/** Stops an attempt and records it at once. Its slot stays in use until the engine says that it has stopped. */
function writeOff(pool: Pool, attempt: Attempt, outcome: 'cancelled' | 'superseded'): void {
  if (attempt.stop === 'written-off') return;
  attempt.stop = 'written-off';
  pool.plan.stops.push(attempt);
  const { slot } = attempt;
  if (slot.first === attempt) {
    pool.plan.endedAttempts.push({ attempt, outcome, startedMs: slot.startedMs, report: undefined });
  }
  slotChanged(pool, slot);
}

export function endOf({ index, queue, lastAttempt }: Task, state: EndState): Omit<EndedRun, 'last'> {
  const unmet = (state === 'failed' || state === 'cancelled') && !queue.shape.cleanup;
  return { first: index, unmet, neverRan: lastAttempt === 0 && state !== 'succeeded' };
}

/** Lets what waits for an ended task go on. */
export function tellFlow(pool: Pool, task: Task, state: EndState): void {
  const { session } = task.queue;
  if (session.flow) noteEnd(pool, session, session.flow, endOf(task, state));
}

function heedFailure(pool: Pool, session: Session, { index }: Task): void {
  const { onFailure, maxFailures } = session.options;
  if (session.abandoned || session.counts.failed < maxFailures) return;
  if (onFailure === 'cancel') abandon(pool, session, 'cancelled', `the rest was cancelled when task ${index} failed`);
  else if (onFailure === 'stop') for (const slot of session.slots) pool.openSlots.add(slot);
}

/** Gives a task its one result. `attempt`, if there is one, has already left its slot. */
export function endTask(
  pool: Pool,
  task: Task,
  state: EndState,
  error: string,
  attempt?: Attempt,
  report?: AttemptReport,
): void {
  const { queue } = task;
  const { session } = queue;
  const wasQueued =
    task.state === 'waiting' ||
    (task.state === 'held' && queue.elsewhere.delete(task)) ||
    (task.particulars.copies > 0 && queue.copies.delete(task));
  if (task.state === 'waiting') queue.remove(task, 'ended');
  else if (task.state === 'held') queue.held--;
  task.state = 'ended';
  pool.timers.cancel(task.particulars.hold?.timer);
  if (wasQueued) queueChanged(pool, queue);

  if (!task.attempt) session.tasks.delete(task.index);
  else if (!attempt) for (const other of task.attempts) writeOff(pool, other, 'cancelled');
  else if (session.options.cancelRedundant) for (const other of task.attempts) writeOff(pool, other, 'superseded');

  session.counts[state]++;
  pool.plan.results.push({ task, state, error, attempt, report });
  sessionChanged(pool, session);
  // What follows a task that is being stopped must not start beside it.
  if (task.attempt && !attempt) task.edit().untold = state;
  else if (session.flow) tellFlow(pool, task, state);
  if (state === 'failed') heedFailure(pool, session, task);
  if (session.endedTasks < session.total) return;
  session.owner.orderChanged();
  endSessionIfDone(pool, session);
}

/** Whether a queue's tasks end without running. Cleanups do run after a cancel. */
export function isGivenUp({ session, shape }: TaskQueue): boolean {
  return session.abandoned !== undefined && (!shape.cleanup || session.abandoned.state === 'failed');
}

/** Ends every task of a session that has not ended: the loaded ones now, and the others as they are loaded. */
export function abandon(pool: Pool, session: Session, state: 'cancelled' | 'failed', error: string): void {
  session.abandoned = { state, error };
  pool.plan.changedSessions.add(session);
  if (session.flow) abandonGates(pool, session.flow, session.abandoned);
  for (const task of [...session.tasks.values()])
    if (task.state !== 'ended' && isGivenUp(task.queue)) endTask(pool, task, state, error);
  for (const queue of session.allQueues) queueChanged(pool, queue);
}

export function endSessionIfDone(pool: Pool, session: Session): void {
  if (session.ended || !session.closed || session.endedTasks < session.total) return;
  session.done = true;
  session.ended = session.lingering.size === 0;
  pool.plan.changedSessions.add(session);
  for (const task of session.tasks.values()) for (const loser of task.attempts) writeOff(pool, loser, 'superseded');
  forgetSessionIfIdle(pool, session);
}

/** The engine has run the session's stop commands, or never will. */
export function engineLeft(pool: Pool, session: Session, engine: Engine): void {
  if (session.lingering.delete(engine)) endSessionIfDone(pool, session);
}

export function forgetSessionIfIdle(pool: Pool, session: Session): void {
  if (!session.ended || session.slots.length > 0 || !pool.sessions.delete(session.spec.id)) return;
  pool.shares.remove(session);
  if (session.environment && --session.environment.sessions === 0) pool.environments.delete(session.environment.id);
  session.owner.remove(session);
  if (session.owner.sessions.size === 0) pool.owners.delete(session.owner.name);
  pool.barringSessions.delete(session);
  pool.reschedulingSessions.delete(session);
  pool.preemptingSessions.delete(session);
  for (const queue of session.allQueues) {
    unreserveAll(queue);
    pool.syncs.delete(queue);
    for (const engine of queue.awaiting.keys()) engine.awaitedBy?.delete(queue);
    queue.requirements.release(pool);
  }
}
