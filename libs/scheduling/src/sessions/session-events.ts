/** What can happen to a session and its tasks, other than on an engine. */
import { Environment } from '../engines/warm-hosts.ts';
import type { WaitState } from '../flow/flow.ts';
import { dropImpossible } from '../flow/gates.ts';
import { spareDepth } from '../placement/spare.ts';
import type { Pool } from '../pool.ts';
import { queueChanged, type Shape, TaskQueue } from './queue.ts';
import { schedulePoll } from './rescheduler.ts';
import { backOff } from './retries.ts';
import { Session, type SessionSpec } from './session.ts';
import { abandon, endSessionIfDone, endTask, isGivenUp } from './endings.ts';
import { Statistics } from './statistics.ts';
import { Task, type TaskSpec } from './task.ts';

/** What a session has done under earlier schedulers. */
export interface SessionHistory {
  counts: Session['counts'];
  statistics: Pick<Statistics, 'count' | 'meanMs' | 'squares'>;
  usedMs: number;
  abandoned: Session['abandoned'];
}

/** What clients can change while a session runs. */
export interface SessionFacts {
  total: number;
  closed: boolean;
  cancelled: boolean;
  paused: boolean;
  priority: number;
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
  }
  pool.sessions.set(spec.id, session);
  session.owner.add(session);
  pool.shares.add(session);
  if (spec.options.redundantRescheduling) {
    pool.reschedulingSessions.add(session);
    pool.plan.changedSessions.add(session);
    schedulePoll(pool);
  }
  return session;
}

/** Call when it may have become able to run, or unable. */
function standingChanged(pool: Pool, session: Session): void {
  session.owner.orderChanged();
  pool.shares.priorityChanged(session);
  pool.plan.changedSessions.add(session);
  for (const queue of session.allQueues) queueChanged(pool, queue);
  for (const slot of session.slots) pool.openSlots.add(slot);
}

export function updateSession(pool: Pool, session: Session, facts: SessionFacts): void {
  if (session.ended) return;
  const closing = facts.closed && !session.closed;
  if (session.total !== facts.total && (session.flow || session.counts.failed > 0))
    pool.plan.changedSessions.add(session);
  session.total = facts.total;
  session.closed = facts.closed;
  session.owner.orderChanged();
  // Nothing may hold back the cleanups of a session that has been cancelled.
  const paused = facts.paused && !facts.cancelled;
  const priority = facts.cancelled ? Math.max(1, facts.priority) : facts.priority;
  if (session.paused !== paused || session.priority !== priority || closing) {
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
    abandon(pool, session, 'failed', 'a session that it depends on did not succeed');
}

/** A result can be taken back only when nothing is left of its attempts, and the session is not on its way out. */
export function mayReopen({ done, abandoned, slots }: Session): boolean {
  return !done && !abandoned && !slots.some(({ attempts }) => attempts.some(({ task }) => task.state === 'ended'));
}

/** So many results have been taken back. The caller loads their tasks again. */
export function reopen(pool: Pool, session: Session, counts: Session['counts']): void {
  for (const state of ['succeeded', 'failed', 'cancelled', 'skipped'] as const) session.counts[state] -= counts[state];
  standingChanged(pool, session);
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

export function endByHand(pool: Pool, task: Task, state: 'cancelled' | 'skipped'): void {
  if (task.state !== 'ended') endTask(pool, task, state, '');
}
