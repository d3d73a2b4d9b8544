import { type Engine, isBlocked, type Pool, queueChanged, type Task } from '../state/index.ts';

/** A function is usually safe to call again; a command may have had effects, so its user must ask. */
const DEFAULT_RETRIES = { function: 3, command: 0 };
/** Naming exit codes is asking. */
export const RETRIES_ON_EXIT_CODES = 3;
const MAX_BACKOFF_MS = 3_600_000;

/** How many would be left if its next attempt failed. Below 0, it gets no next attempt. */
export function retriesLeft({ particulars: { failures, retryOnExitCodes }, queue }: Task): number {
  const byDefault = retryOnExitCodes ? RETRIES_ON_EXIT_CODES : DEFAULT_RETRIES[queue.shape.kind];
  return (queue.shape.maxRetries ?? queue.session.options.maxRetries ?? byDefault) - failures;
}

/** Puts a task that no engine holds at the front of its queue, unless it is there: twice in the list, it would make a loop. */
export function requeue(pool: Pool, task: Task): void {
  if (task.state === 'waiting') return;
  if (task.state === 'held') task.queue.held--;
  if (isBlocked(task)) setAside(pool, task);
  else task.queue.add(task, 'front');
  queueChanged(pool, task.queue);
}

/** Holds a failed task back for a time that doubles with each failure. False if it need not wait. */
export function backOff(pool: Pool, task: Task): boolean {
  const { retryBackoffMs } = task.queue.session.options;
  if (task.particulars.failures === 0 || retryBackoffMs === 0) return false;
  const delayMs = Math.min(
    retryBackoffMs * 2 ** (task.particulars.failures - 1),
    Math.max(MAX_BACKOFF_MS, retryBackoffMs),
  );
  if (task.state !== 'held') task.queue.held++;
  task.state = 'held';
  const timer = pool.timers.at(pool.nowMs + delayMs, () => {
    task.edit().hold = undefined;
    requeue(pool, task);
  });
  task.edit().hold = { kind: 'back-off', timer };
  return true;
}

/** For a blocked task that is in no queue and on no engine. */
export function setAside(pool: Pool, task: Task): void {
  const { session } = task.queue;
  task.state = 'blocked';
  session.blocked.add(task);
  if (session.flow) session.flow.mayUnblock = true;
  pool.flowing.add(session);
}

/** Whether it must have an engine that it has not tried. */
export function insists(task: Task): boolean {
  const { movedFrom, failedOn, failures } = task.particulars;
  if (movedFrom !== undefined || !failedOn) return movedFrom !== undefined;
  // A session with lists has said for itself how many failures on an engine it will bear.
  const { engineBlacklisting, engineGreylisting } = task.queue.session.options;
  return retriesLeft(task) === 0 || (failures > failedOn.size && !engineBlacklisting && !engineGreylisting);
}

export function shuns(task: Task, { name }: Engine): boolean {
  const { failedOn, movedFrom } = task.particulars;
  return movedFrom === name || (failedOn?.has(name) === true && insists(task));
}
