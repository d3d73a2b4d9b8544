/** What can happen to a session and its tasks, other than on an engine. */
import { Environment } from '../engines/warm-hosts.ts';
import { spareDepth } from '../placement/spare.ts';
import type { Pool } from '../pool.ts';
import { queueChanged, type Shape, TaskQueue } from './queue.ts';
import { schedulePoll } from './rescheduler.ts';
import { backOff } from './retries.ts';
import { Session, type SessionSpec } from './session.ts';
import { abandon, endSessionIfDone, endTask } from './endings.ts';
import { Statistics } from './statistics.ts';
import { Task, type TaskSpec } from './task.ts';

/** What a session has done under earlier schedulers. */
export interface SessionHistory {
  counts: Session['counts'];
  statistics: Pick<Statistics, 'count' | 'meanMs' | 'squares'>;
  usedMs: number;
  /** Why it was given up, if it was. */
  error?: string;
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
    if (history.error !== undefined) session.abandoned = { state: 'failed', error: history.error };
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

export function updateSession(pool: Pool, session: Session, facts: SessionFacts): void {
  if (session.ended) return;
  session.total = facts.total;
  session.closed = facts.closed;
  session.owner.orderChanged();
  if (session.paused !== facts.paused || session.priority !== facts.priority) {
    session.paused = facts.paused;
    session.priority = facts.priority;
    pool.shares.priorityChanged(session);
    pool.plan.changedSessions.add(session);
    for (const queue of session.allQueues) queueChanged(pool, queue);
    for (const slot of session.slots) pool.openSlots.add(slot);
  }
  if (facts.cancelled && !session.abandoned) abandon(pool, session, 'cancelled', '');
  endSessionIfDone(pool, session);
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
  for (const spec of specs) {
    const task = createTask(queue, spec);
    if (abandoned) endTask(pool, task, abandoned.state, abandoned.error);
    else if (!backOff(pool, task)) {
      queue.held--;
      queue.add(task, 'back');
    }
  }
  queueChanged(pool, queue);
  // Its slots were last looked at when there was nothing to give them.
  if (wasEmpty && specs.length > 0 && spareDepth(queue) > 0) for (const slot of slots) pool.openSlots.add(slot);
}

export function cancelTask(pool: Pool, task: Task): void {
  if (task.state !== 'ended') endTask(pool, task, 'cancelled', '');
}
