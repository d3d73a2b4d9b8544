/** Whether a session can go on by itself. */
import type { Flow, Gate, Session, TaskQueue } from '../state/index.ts';
import { holdsTasks, isPostscript, nextReleased } from '../state/index.ts';
import { openBefore } from './barriers.ts';
import { DEPENDENCY_FAILED, obstacleTo } from './gates.ts';
import { isWorking } from './leftovers.ts';

/** A cleanup that fails holds nothing back, and so does not count. */
export function hasHadItsFailures({ options, counts, flow }: Session): boolean {
  return counts.failed - (flow?.failedCleanups.size ?? 0) >= options.maxFailures;
}

/** True once it has had the failures at which it asked to start nothing more but cleanups. */
export function isHalted(session: Session): boolean {
  return session.options.onFailure === 'stop' && hasHadItsFailures(session) && !session.abandoned;
}

export function hasWork(queue: TaskQueue): boolean {
  return queue.waiting + queue.held > 0 || queue.hasBacklog || nextReleased(queue) !== undefined;
}

function awaitsOutside(flow: Flow): boolean {
  for (const gate of flow.waiters)
    if (gate.unseen === 0 && gate.state === 'closed' && holdsTasks(flow, gate)) return true;
  return false;
}

/** Whether all that it could do next waits for another session. */
export function awaitsOnlyOthers(session: Session): boolean {
  const { flow, allQueues } = session;
  if (!flow || flow.waiters.size === 0 || isHalted(session)) return false;
  return !isWorking(session) && !allQueues.some(hasWork) && awaitsOutside(flow);
}

/** Why nothing that is left of a session can run until a person acts, or undefined if something can. */
export function errorWaitOf(session: Session): string | undefined {
  const { flow, start, slots, allQueues, closed } = session;
  if (session.ended || session.abandoned || session.frozen || slots.length > 0) return undefined;
  if (session.handovers?.due.size) return undefined;
  if (start === 'failed' && (closed || session.endedTasks < session.total)) return DEPENDENCY_FAILED;
  if (session.endedTasks >= session.total || (flow?.verdicts.length ?? 0) > 0) return undefined;

  const halted = isHalted(session);
  if (allQueues.some((queue) => (!halted || queue.shape.cleanup) && hasWork(queue))) return undefined;
  if (halted)
    return `it was to stop at ${session.options.maxFailures === 1 ? 'its first failure' : `${session.options.maxFailures} failures`}`;
  if (!flow || !session.started || (flow.stuck === 0 && !closed) || awaitsOutside(flow)) return undefined;
  for (const gate of flow.gates) {
    const obstacle = gate.state === 'stuck' && holdsTasks(flow, gate) ? obstacleTo(flow, gate) : undefined;
    if (obstacle !== undefined) return `task ${gate.first} is blocked: ${obstacle}`;
  }
  return closed ? 'its tasks wait for each other' : undefined;
}

export type Block =
  | { kind: 'barrier' | 'after'; index: number }
  | { kind: 'obstacle'; text: string }
  | { kind: 'outside'; waits: string[] }
  | { kind: 'final' | 'leftover' };

function blockAt(session: Session, gate: Gate): Block | undefined {
  const { flow } = session;
  if (!flow || !holdsTasks(flow, gate)) return undefined;
  const text = gate.kind === 'cleanup' ? undefined : obstacleTo(flow, gate);
  if (text !== undefined) return { kind: 'obstacle', text };
  if (gate.kind === 'final' || isPostscript(gate.kind)) return { kind: 'final' };
  let index = gate.unseen > 0 ? flow.ended.lastMissing(0, gate.ranges[gate.unseen - 1] as number) : undefined;
  if (gate.kind === 'barrier' || gate.kind === 'check') index = openBefore(flow, gate);
  if (index !== undefined) return { kind: 'after', index };
  const waits = gate.waits.filter((wait) => flow.waits.get(wait) !== 'met');
  return waits.length > 0 ? { kind: 'outside', waits } : { kind: 'leftover' };
}

/** Of several blocks, the one that is nearest to the cause is told. */
const NEARNESS = { obstacle: 4, outside: 3, leftover: 2, after: 1, barrier: 1, final: 0 };
/** A dashboard asks every few seconds, so only this many gates are compared. */
const COMPARED_GATES = 1000;

/** What holds back a task that is not in a queue; with no index, the session's. It may look at every gate. */
export function explainBlock(session: Session, index?: number): { index: number; block: Block } | undefined {
  const { flow } = session;
  if (!flow) return undefined;
  let found: { index: number; block: Block } | undefined;
  let compared = 0;
  for (const gate of flow.gates) {
    if (found && (index !== undefined || ++compared > COMPARED_GATES)) break;
    if (index !== undefined && (index < gate.first || index >= gate.first + gate.count)) continue;
    const block = blockAt(session, gate);
    if (block && (!found || NEARNESS[block.kind] > NEARNESS[found.block.kind]))
      found = { index: index ?? gate.first, block };
  }
  if (found || index === undefined || index < flow.frontier) return found;
  const loadable = session.allQueues.some(({ released }) =>
    released.search(
      (place) => place < flow.frontier,
      ({ first, last }) => (first <= index && index <= last) || undefined,
    ),
  );
  return loadable ? undefined : { index, block: { kind: 'barrier', index: flow.frontier } };
}
