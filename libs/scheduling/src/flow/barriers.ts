/**
 * A barrier stands for as long as an earlier task has not ended, even if it has a result of its own: so it stands
 * again when such a task is retried, and a check is made anew. Only skipping a barrier takes it away.
 */
import { firstAmong, type Flow, type Gate, type Pool, type Session } from '../state/index.ts';
import { stopAttemptsAmong } from './leftovers.ts';

export function isSkipped({ neverRan, unmet }: Flow, { first }: Gate): boolean {
  return neverRan.has(first) && !unmet.has(first);
}

/** Its own subtasks, and those of the skipped barriers just before it. */
function subtasksOf(flow: Flow, barrier: Gate): { ranges: number[]; seen: number }[] {
  if (flow.subtasksBefore.size === 0) return [];
  const barriers = [barrier];
  for (
    let at = flow.cleared - 1, earlier = flow.barriers[at];
    earlier && isSkipped(flow, earlier);
    earlier = flow.barriers[--at]
  )
    barriers.push(earlier);
  return barriers.flatMap(({ first }) => flow.subtasksBefore.get(first) ?? []);
}

/** A task that the next barrier waits for and that has not ended. */
export function openBefore(flow: Flow, barrier: Gate): number | undefined {
  if (flow.ended.firstGap < barrier.first) return flow.ended.firstGap;
  for (const subtasks of subtasksOf(flow, barrier)) {
    for (const { ranges } = subtasks; subtasks.seen < ranges.length; subtasks.seen += 2) {
      const missing = flow.ended.lastMissing(ranges[subtasks.seen] as number, ranges[subtasks.seen + 1] as number);
      if (missing !== undefined) return missing;
    }
  }
  return undefined;
}

/** It stops the attempts that are all that the barrier still waits for. */
export function stands(pool: Pool, session: Session, flow: Flow, barrier: Gate): boolean {
  if (openBefore(flow, barrier) !== undefined) return true;
  if (session.leftovers.size === 0) return false;
  const ranges = [0, barrier.first - 1].concat(...subtasksOf(flow, barrier).map((subtasks) => subtasks.ranges));
  return stopAttemptsAmong(pool, session, ranges) !== undefined;
}

/** A task since the last barrier that has not succeeded. Subtasks count where their parents do. */
export function failureBefore(flow: Flow, { first }: Gate, last: Gate | undefined): number | undefined {
  let index = flow.unmet.firstIn((last?.first ?? -1) + 1, first - 1);
  while (index !== undefined && flow.subtasks.has(index)) index = flow.unmet.firstIn(index + 1, first - 1);
  return index ?? firstAmong(flow.subtasksBefore.get(first) ?? { ranges: [] }, flow.unmet);
}
