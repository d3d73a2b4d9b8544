import { spareDepth } from '../placement/spare.ts';
import type { Pool } from '../pool.ts';
import type { TaskQueue } from './queue.ts';

const MIN_WINDOW = 256;
const MAX_WINDOW = 16_384;
const MAX_WINDOW_BYTES = 8 * 1024 * 1024;
/** How many tasks of an abandoned session are ended in one commit, and so how long they delay its neighbours. */
const ABANDONED_BATCH = 2000;

/**
 * How many more of a queue's stored tasks to load now. The window holds about two rounds' worth, and is refilled when
 * half empty so that reads come in batches.
 */
export function wantedTasks(pool: Pool, queue: TaskQueue): number {
  if (queue.session.abandoned) return ABANDONED_BATCH;
  if (queue.waitingBytes >= MAX_WINDOW_BYTES || queue.held >= MAX_WINDOW) return 0;
  const perRound = queue.runningSlots * (1 + spareDepth(queue));
  const window = Math.min(MAX_WINDOW, pool.fleet.slots > 0 ? MIN_WINDOW + 4 * perRound : MIN_WINDOW);
  return queue.waiting <= window / 2 ? window - queue.waiting : 0;
}
