import { isBlocked, setAside } from '../flow/blocked.ts';
import type { Pool } from '../pool.ts';
import { queueChanged } from './queue.ts';
import type { Task } from './task.ts';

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

/** Puts a task that no engine holds at the front of its queue. */
export function requeue(pool: Pool, task: Task): void {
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
