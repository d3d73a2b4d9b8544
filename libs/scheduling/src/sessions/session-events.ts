/** What can happen to a session and its tasks, other than on an engine. */
import { Environment } from '../engines/warm-hosts.ts';
import type { WaitState } from '../flow/flow.ts';
import { DEPENDENCY_FAILED, dropImpossible } from '../flow/gates.ts';
import { spareDepth } from '../placement/spare.ts';
import type { Pool } from '../pool.ts';
import { writeOff } from './leftovers.ts';
import { queueChanged, type Shape, TaskQueue } from './queue.ts';
import { notePause, schedulePoll } from './rescheduler.ts';
import { backOff } from './retries.ts';
import { Session, type SessionSpec } from './session.ts';
import { abandon, endSessionIfDone, endTask, isGivenUp, standingChanged } from './endings.ts';
import { Statistics } from './statistics.ts';
import { Task, type TaskSpec } from './task.ts';

/** What a session has done under earlier schedulers. */
export interface SessionHistory {
  counts: Session['counts'];
  statistics: Pick<Statistics, 'count' | 'meanMs' | 'squares'>;
  usedMs: number;
  wasPaused: boolean;
  abandoned: Session['abandoned'];
}

/** What clients can change while a session runs. */
export interface SessionFacts {
  total: number;
  closed: boolean;
  cancelled: boolean;
  paused: boolean;
  priority: number;
  /** Whether another session waits for it, or for some of its tasks. */
  awaited?: boolean;
}

function shareEnvironment(pool: Pool, { id, module }: NonNullable<SessionSpec['environment']>): Environment {
  const environment = pool.environments.get(id) ?? new Environment(id, module);
  pool.environments.set(id, environment);
  environment.sessions++;
  return environment;
}

export function addSession(pool: Pool, spec: SessionSpec, history?: SessionHistory): Session {
  const session = new Session(
    spec,
    pool.ownerNamed(spec.owner),
    spec.environment && shareEnvironment(pool, spec.environment),
  );
  if (history) {
    const { count, meanMs, squares } = history.statistics;
    Object.assign(session.counts, history.counts);
    session.statistics = new Statistics(count, meanMs, squares);
    session.share.usedMs = history.usedMs;
    session.abandoned = history.abandoned;
    session.wasPaused = history.wasPaused;
  }
  pool.sessions.set(spec.id, session);
  session.owner.add(session);
  pool.shares.add(session);
  if (spec.openedBy) pool.nestedSessions.add(session);
  if (spec.options.redundantRescheduling) {
    pool.reschedulingSessions.add(session);
    pool.plan.changedSessions.add(session);
    schedulePoll(pool);
  }
  return session;
}

export function updateSession(pool: Pool, session: Session, facts: SessionFacts): void {
  if (session.ended) return;
  const closing = facts.closed && !session.closed;
  if (session.total !== facts.total && (session.flow || session.counts.failed > 0 || session.start === 'failed'))
    pool.plan.changedSessions.add(session);
  session.total = facts.total;
  session.closed = facts.closed;
  if (facts.awaited && !session.awaited) pool.plan.changedSessions.add(session);
  session.awaited = facts.awaited ?? false;
  session.owner.orderChanged();
  // Nothing may hold back the cleanups of a session that has been cancelled.
  const paused = facts.paused && !facts.cancelled;
  const priority = facts.cancelled ? Math.max(1, facts.priority) : facts.priority;
  if (session.paused !== paused || session.priority !== priority || closing) {
    if (session.paused !== paused) notePause(pool, session, paused);
    session.paused = paused;
    session.priority = priority;
    standingChanged(pool, session);
  }
  if (closing && session.flow) dropImpossible(pool, session.flow, session.total);
  if (facts.cancelled && !session.abandoned) abandon(pool, session, 'cancelled', '');
  endSessionIfDone(pool, session);
}

/** Says how the things stand that the whole session waits for. */
export function setStart(pool: Pool, session: Session, start: WaitState): void {
  if (session.start === start || session.ended) return;
  session.start = start;
  standingChanged(pool, session);
  if (start === 'failed' && session.options.failOnDependencyFailure && !session.abandoned)
    abandon(pool, session, 'failed', DEPENDENCY_FAILED);
  endSessionIfDone(pool, session);
}

/** Results can be taken back only while it is frozen, and never from one that is on its way out. */
export function setFrozen(pool: Pool, session: Session, frozen: boolean): void {
  if (session.frozen === frozen || session.ended) return;
  session.frozen = frozen;
  standingChanged(pool, session);
  endSessionIfDone(pool, session);
}

/** So many results have been taken back. The caller loads their tasks again. */
export function reopen(session: Session, counts: Session['counts']): void {
  for (const state of ['succeeded', 'failed', 'cancelled', 'skipped'] as const) session.counts[state] -= counts[state];
}

export function addQueue(pool: Pool, session: Session, shape: Shape): TaskQueue {
  const queue = new TaskQueue(pool, session, shape);
  const [first, second] = session.allQueues;
  session.allQueues.push(queue);
  session.onlyQueue = !first;
  if (queue.requirements.synced) pool.syncs.set(queue, { asked: new Map(), rest: undefined });
  if (first && !second) queueChanged(pool, first);
  return queue;
}

/** Makes a task known without queueing it. */
export function createTask(queue: TaskQueue, spec: TaskSpec): Task {
  const task = new Task(queue, spec);
  queue.session.tasks.add(task.index, task);
  queue.held++;
  return task;
}

/** Adds the next tasks of a queue, in the order of their indexes. */
export function addTasks(pool: Pool, queue: TaskQueue, specs: TaskSpec[], hasBacklog: boolean): void {
  const { abandoned, slots } = queue.session;
  const wasEmpty = queue.waiting === 0;
  queue.hasBacklog = hasBacklog;
  const givenUp = isGivenUp(queue) ? abandoned : undefined;
  const ready: Task[] = [];
  for (const spec of specs) {
    const task = createTask(queue, spec);
    if (givenUp) endTask(pool, task, givenUp.state, givenUp.error);
    else if (!backOff(pool, task)) ready.push(task);
  }
  queue.held -= ready.length;
  queue.merge(ready);
  queueChanged(pool, queue);
  // Its slots were last looked at when there was nothing to give them.
  if (wasEmpty && specs.length > 0 && spareDepth(queue) > 0) for (const slot of slots) pool.openSlots.add(slot);
}

/** For a new scheduler: a task that has its result, and that an engine still holds. Call once its slots are restored. */
export function restoreEnded(pool: Pool, task: Task, resultAttempt: number): void {
  task.lastAttempt = Math.max(task.lastAttempt, resultAttempt);
  task.state = 'ended';
  task.queue.session.leftovers.add(task);
  writeOff(pool, task, 'superseded');
}

export function endByHand(pool: Pool, task: Task, state: 'cancelled' | 'skipped'): void {
  if (task.state !== 'ended') endTask(pool, task, state, '');
}
