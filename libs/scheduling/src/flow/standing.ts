/** Whether a session can go on by itself. */
import type { Session } from '../sessions/session.ts';
import type { Gate } from './flow.ts';
import { obstacleTo } from './gates.ts';

/** True once it has had the failures at which it asked to start nothing more. */
export function isHalted({ options, counts, abandoned }: Session): boolean {
  return options.onFailure === 'stop' && counts.failed >= options.maxFailures && !abandoned;
}

/** Why all that is left of a session waits for a person, or undefined if it does not. */
export function errorWaitOf(session: Session): string | undefined {
  const { flow, start, slots, allQueues } = session;
  if (session.ended || session.abandoned || slots.length > 0 || session.endedTasks >= session.total) return undefined;
  if (start === 'failed') return 'a session that it depends on did not succeed';
  if (isHalted(session))
    return `it was to stop at ${session.options.maxFailures === 1 ? 'its first failure' : `${session.options.maxFailures} failures`}`;
  if (!flow || start === 'pending' || flow.verdicts.length > 0) return undefined;

  const loadable = (queue: Session['allQueues'][number]): boolean =>
    queue.hasBacklog || (queue.released.peek()?.first ?? Infinity) < flow.frontier;
  if (allQueues.some((queue) => queue.waiting + queue.held > 0 || loadable(queue))) return undefined;
  if (flow.stuck === 0 && !session.closed) return undefined;
  for (const gate of flow.waiters) if (gate.unseen === 0 && gate.state === 'closed') return undefined;
  for (const gate of flow.gates) {
    const obstacle = obstacleTo(flow, gate);
    if (obstacle !== undefined) return `task ${gate.first} is blocked: ${obstacle}`;
  }
  return 'its tasks wait for each other';
}

export type Block =
  { kind: 'barrier' | 'after'; index: number } | { kind: 'obstacle'; text: string } | { kind: 'outside' | 'final' };

function blockAt(session: Session, gate: Gate): Block | undefined {
  const { flow } = session;
  if (!flow) return undefined;
  const text = gate.kind === 'cleanup' ? undefined : obstacleTo(flow, gate);
  if (text !== undefined) return { kind: 'obstacle', text };
  if (gate.kind === 'final') return { kind: 'final' };
  if (gate.kind === 'barrier' || gate.kind === 'check') return { kind: 'after', index: flow.ended.firstGap };
  const index = gate.unseen > 0 ? flow.ended.lastMissing(0, gate.ranges[gate.unseen - 1] as number) : undefined;
  return index === undefined ? { kind: 'outside' } : { kind: 'after', index };
}

/** What holds back a task that is not loaded; with no index, the first that is blocked. It looks at every gate. */
export function explainBlock(session: Session, index?: number): { index: number; block: Block } | undefined {
  const { flow } = session;
  if (!flow) return undefined;
  for (const gate of flow.gates) {
    if (index !== undefined && (index < gate.first || index >= gate.first + gate.count)) continue;
    const block = blockAt(session, gate);
    if (block) return { index: index ?? gate.first, block };
  }
  return index !== undefined && index > flow.frontier
    ? { index, block: { kind: 'barrier', index: flow.frontier } }
    : undefined;
}
