/** How many spare tasks a slot may hold, by how long the tasks of its queue have been taking. */
import type { Engine, Session, TaskQueue } from '../state/index.ts';

/** Longer tasks than this get none: they gain little from it. */
const SPARE_WORK_MS = 50;
/** A slot holds this many times as much, so that its engine can report less often: each report costs a commit. */
const STRETCH = 4;
const SLOT_SPARE_TASKS = 2048;
/** Bounds what an engine must list when it connects again. */
const ENGINE_SPARE_TASKS = 32_768;
/** What an engine spends on a task besides running it. */
const TASK_OVERHEAD_MS = 0.01;
/** The weight of a new measurement. A long task raises the mean at once; many short ones are needed to lower it. */
const RECENCY = 1 / 16;

export function measure(queue: TaskQueue, durationMs: number): void {
  queue.recentMs += (durationMs - queue.recentMs) * Math.max(RECENCY, 1 / ++queue.measured);
}

function ordersByGates({ flow }: Session): boolean {
  return (
    flow !== undefined &&
    flow.gates.size > flow.barriers.length - flow.cleared + flow.finals.length + flow.postscripts.length
  );
}

/** How many spare tasks a slot of the queue may hold. Trust grows with the number of tasks measured. */
export function spareDepth({ recentMs, measured, plain, shape, session }: TaskQueue): number {
  if (recentMs > SPARE_WORK_MS) return 0;
  // A spare task would hold on to its tag while another session waits for it.
  if (!plain && shape.limits.length > 0) return 0;
  // A spare command would overtake one whose gate is about to open, start after the failure that was to end the run, or
  // let a job with a lower bias take a slot before it.
  const { onFailure, bias } = session.options;
  if (shape.kind === 'command' && (onFailure !== 'continue' || bias !== undefined || ordersByGates(session))) return 0;
  return Math.min(Math.floor(SPARE_WORK_MS / (recentMs + TASK_OVERHEAD_MS)), 8 * measured, SLOT_SPARE_TASKS);
}

export function depthOn(engine: Engine, queue: TaskQueue): number {
  return Math.min(
    STRETCH * spareDepth(queue),
    8 * queue.measured,
    SLOT_SPARE_TASKS,
    Math.floor(ENGINE_SPARE_TASKS / engine.slots),
  );
}
