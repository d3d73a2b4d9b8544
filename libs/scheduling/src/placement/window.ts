import { nextReleased, type Pool, type Run, type TaskQueue } from '../state/index.ts';
import { spareDepth } from './spare-depth.ts';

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
  if (queue.session.frozen) return 0;
  if (queue.session.abandoned && !queue.shape.cleanup) return ABANDONED_BATCH;
  if (queue.waitingBytes >= MAX_WINDOW_BYTES || queue.held >= MAX_WINDOW) return 0;
  const perRound = queue.runningSlots * (1 + spareDepth(queue));
  const window = Math.min(MAX_WINDOW, pool.fleet.slots > 0 ? MIN_WINDOW + 4 * perRound : MIN_WINDOW);
  return queue.waiting <= window / 2 ? window - queue.waiting : 0;
}

/** The same for tasks whose gates have opened. Those that belong before others in a full window are let in too. */
export function wantedReleased(pool: Pool, queue: TaskQueue): number {
  const next = nextReleased(queue);
  if (!next || queue.session.frozen) return 0;
  const overtakes =
    next.first < queue.lastIndex && queue.waiting < 2 * MAX_WINDOW && queue.waitingBytes < 2 * MAX_WINDOW_BYTES;
  return Math.max(wantedTasks(pool, queue), overtakes ? MAX_WINDOW / 4 : 0);
}

/** The lowest of a queue's released tasks, for the caller to load. Neighbours are joined. */
export function takeReleased(queue: TaskQueue, most: number): (Run & { place?: number })[] {
  const ranges: (Run & { place?: number })[] = [];
  for (let next = nextReleased(queue), left = most; next && left > 0; next = nextReleased(queue)) {
    const [{ first, place }, last, earlier] = [next, Math.min(next.last, next.first + left - 1), ranges.at(-1)];
    if (earlier?.last === first - 1 && earlier.place === place) earlier.last = last;
    else ranges.push({ first, last, place });
    left -= last - first + 1;
    next.first = last + 1;
    if (last === next.last) queue.released.remove(next);
    else queue.released.put(next, place ?? next.first, next.first);
  }
  return ranges;
}
