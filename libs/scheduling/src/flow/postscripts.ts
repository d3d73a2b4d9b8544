/** Postscripts run in order when a session's work has stopped, whether it has ended or waits for a person. */
import type { Flow, Gate, Pool, Session } from '../state/index.ts';
import { open } from './gates.ts';
import { errorWaitOf } from './standing.ts';

function hasFailed({ counts, abandoned }: Session, { postscripts, failedCleanups }: Flow): boolean {
  return abandoned !== undefined || counts.failed > postscripts.filter(({ first }) => failedCleanups.has(first)).length;
}

export function openPostscript(pool: Pool, session: Session, flow: Flow): void {
  const isOpen = ({ first }: Gate): boolean => !flow.ended.has(first);
  const left = flow.postscripts.filter(isOpen);
  const [next] = left;
  if (!next || !session.started || session.slots.length > 0 || left.some(({ state }) => state === 'done')) return;

  if (session.total - session.endedTasks > left.length + flow.finals.filter(isOpen).length) {
    const onError = left.find(({ kind }) => kind !== 'on-done');
    if (onError && errorWaitOf(session) !== undefined) open(pool, flow, onError);
  } else if (session.abandoned?.error === '') open(pool, flow, next, 'cancelled');
  else
    open(pool, flow, next, next.kind === (hasFailed(session, flow) ? 'on-done' : 'on-error') ? 'skipped' : undefined);
}
