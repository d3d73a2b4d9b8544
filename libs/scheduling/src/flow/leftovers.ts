/**
 * Attempts that are still out though their task has ended: the losers of a redundant race, and those being stopped.
 * They may yet write, so what follows their task stops them first, and starts only once they are gone.
 */
import { type Pool, type Session, slotChanged, type Task } from '../state/index.ts';

/** Stops a task's attempts and records them at once. Their slots stay in use until the engines say that they have stopped. */
export function writeOff(pool: Pool, task: Task, outcome: 'cancelled' | 'superseded'): void {
  for (const attempt of task.attempts) {
    if (attempt.stop === 'written-off') continue;
    attempt.stop = 'written-off';
    pool.plan.stops.push(attempt);
    const { slot } = attempt;
    if (slot.first === attempt)
      pool.plan.endedAttempts.push({ attempt, outcome, startedMs: slot.startedMs, report: undefined });
    slotChanged(pool, slot);
  }
}

export function stopLeftovers(pool: Pool, { leftovers }: Session): void {
  for (const task of leftovers) writeOff(pool, task, 'superseded');
}

/** Stops those of the tasks in some pairs of first and last index. Returns the index of one, if there are any. */
export function stopAttemptsAmong(pool: Pool, { leftovers }: Session, ranges: number[]): number | undefined {
  if (leftovers.size === 0) return undefined;
  let found: number | undefined;
  for (const task of leftovers) {
    const { index } = task;
    if (!ranges.some((first, at) => at % 2 === 0 && first <= index && index <= (ranges[at + 1] as number))) continue;
    writeOff(pool, task, 'superseded');
    found = index;
  }
  return found;
}

/** Whether a slot of the session runs a task that has yet to end. */
export function isWorking({ slots }: Session): boolean {
  return slots.some(({ first }) => first?.task.state === 'placed');
}

/** Losers that are all that runs of a session may be what keeps its other tasks, its cleanups or its error-wait waiting. */
export function stopLeftoversInTheWay(pool: Pool, session: Session): void {
  if (session.awaited || (session.endedTasks < session.total && !isWorking(session))) stopLeftovers(pool, session);
}
