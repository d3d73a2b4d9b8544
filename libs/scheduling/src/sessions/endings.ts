/** How tasks and sessions end. Each ends in one place, once. */
import { abandonGates, type EndedRun, noteEnd } from '../flow/gates.ts';
import { stopLeftovers, writeOff } from '../flow/leftovers.ts';
import { hasHadItsFailures } from '../flow/standing.ts';
import type { Attempt, AttemptReport, EndState, Pool, Session, Task, TaskQueue } from '../state/index.ts';
import { queueChanged, sessionChanged, standingChanged, tell } from '../state/index.ts';

export function endOf({ index, queue, lastAttempt }: Task, state: EndState): EndedRun {
  const { cleanup } = queue.shape;
  return {
    first: index,
    last: index,
    unmet: (state === 'failed' || state === 'cancelled') && !cleanup,
    neverRan: lastAttempt === 0 && state !== 'succeeded',
    failedCleanup: state === 'failed' && cleanup,
  };
}

function heedFailure(pool: Pool, session: Session, { index, queue }: Task): void {
  const { onFailure } = session.options;
  if (session.abandoned || queue.shape.cleanup || !hasHadItsFailures(session)) return;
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
    (queue.wantsCopies && queue.copies.delete(task));
  if (task.state === 'waiting') queue.remove(task, 'ended');
  else if (task.state === 'held') queue.held--;
  else if (task.state === 'blocked') session.blocked.delete(task);
  else if (task.state === 'handed-over') session.handovers?.remove(task);
  task.state = 'ended';
  pool.timers.cancel(task.particulars.hold?.timer);
  if (wasQueued) queueChanged(pool, queue);

  if (!task.attempt) session.tasks.delete(task.index);
  else {
    session.leftovers.add(task);
    if (!attempt || session.options.cancelRedundant) writeOff(pool, task, attempt ? 'superseded' : 'cancelled');
  }

  session.counts[state]++;
  pool.plan.results.push({ task, state, error, attempt, report });
  sessionChanged(pool, session);
  if (session.handovers?.waiting.has(task.index)) session.handovers.due.add(task.index);
  if (session.flow) noteEnd(pool, session, session.flow, endOf(task, state));
  if (state === 'failed') heedFailure(pool, session, task);
  if (session.endedTasks < session.total) return;
  tell(pool.steps.sessionChanged, session);
  endSessionIfDone(pool, session);
}

/** Whether a queue's tasks end without running. Cleanups do run after a cancel. */
export function isGivenUp({ session, shape }: TaskQueue): boolean {
  return session.abandoned !== undefined && (!shape.cleanup || session.abandoned.state === 'failed');
}

/** Ends every task of a session that has not ended: the loaded ones now, and the others as they are loaded. */
export function abandon(pool: Pool, session: Session, state: 'cancelled' | 'failed', error: string): void {
  session.abandoned = { state, error };
  if (session.flow) {
    abandonGates(pool, session.flow, session.abandoned);
    pool.flowing.add(session);
  }
  for (const task of [...session.tasks.values()])
    if (task.state !== 'ended' && isGivenUp(task.queue)) endTask(pool, task, state, error);
  stopLeftovers(pool, session);
  standingChanged(pool, session);
}

/** Even with no task left, it must have been free to start, and its last check must have been made. */
function isThrough({ flow, abandoned, start, frozen }: Session): boolean {
  return !frozen && (abandoned !== undefined || (start === 'met' && (flow?.frontier ?? Infinity) === Infinity));
}

export function endSessionIfDone(pool: Pool, session: Session): void {
  if (session.ended || !session.closed || session.endedTasks < session.total || !isThrough(session)) return;
  stopLeftovers(pool, session);
  // Whoever sees the end may use its commands' files at once. A function's value is safe, and it may be slow to stop.
  if (session.slots.some(({ queue }) => session.awaited || queue.shape.kind === 'command')) return;
  session.done = true;
  session.ended = session.lingering.size === 0;
  pool.plan.changedSessions.add(session);
  forgetSessionIfIdle(pool, session);
}

export function forgetSessionIfIdle(pool: Pool, session: Session): void {
  if (!session.ended || session.slots.length > 0 || !pool.sessions.delete(session.spec.id)) return;
  pool.shares.remove(session);
  if (session.environment && --session.environment.sessions === 0) pool.environments.delete(session.environment.id);
  session.owner.sessions.delete(session);
  if (session.owner.sessions.size === 0) pool.owners.delete(session.owner.name);
  for (const queue of session.allQueues) queue.unreserveAll();
  tell(pool.steps.sessionRemoved, session);
}
