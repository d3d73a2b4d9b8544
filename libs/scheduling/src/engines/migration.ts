/** Moving a running task: it is asked to stop, spends no retry, and starts again from its checkpoint. */
import { type Attempt, type Engine, engineChanged, type Pool } from '../state/index.ts';

function askToStop(pool: Pool, attempt: Attempt): void {
  if (attempt.stop) return;
  attempt.stop = 'preempted';
  pool.plan.stops.push(attempt);
}

export function migrate(pool: Pool, attempt: Attempt): void {
  attempt.task.edit().movedFrom = attempt.slot.engine.name;
  askToStop(pool, attempt);
}

/** Moves the tasks that have a checkpoint. Another would lose all its work, so it is moved only on demand. */
export function vacate(pool: Pool, engine: Engine, all: boolean): void {
  for (const { first } of engine.busy)
    if (first && (all || first.task.particulars.checkpointed)) askToStop(pool, first);
}

export function noteCheckpoint(pool: Pool, attempt: Attempt, further: boolean): void {
  // A task that gets further between losses is not what kills its engines.
  if (further) attempt.task.edit().losses = 0;
  attempt.task.edit().checkpointed = true;
  if (attempt.slot.engine.draining) askToStop(pool, attempt);
}

export function drainChanged(pool: Pool, engine: Engine): void {
  engine.draining = engine.drainingAlone || engine.group?.drained === true;
  if (engine.draining) vacate(pool, engine, false);
  engineChanged(pool, engine);
}
