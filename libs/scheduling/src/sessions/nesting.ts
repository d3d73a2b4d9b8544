/** Tasks that open sessions of their own and wait for them can hold every slot that those sessions could use. */
import { admits, roomRefusal } from '../placement/refusal.ts';
import type { Pool } from '../pool.ts';
import type { Session } from './session.ts';

const isStill = ({ slots, allQueues }: Session): boolean =>
  slots.length === 0 && allQueues.some(({ waiting }) => waiting > 0);

function hasNoRoom(pool: Pool, session: Session, openers: Set<string>): boolean {
  let held = false;
  for (const engine of pool.fleet.engines.values()) {
    const queues = session.allQueues.filter((queue) => queue.waiting > 0 && admits(pool, queue, engine));
    const passing = engine.busy.filter(
      ({ first, queue }) => !openers.has(`${queue.session.spec.id} ${first?.task.index ?? ''}`),
    );
    if (queues.some((queue) => !roomRefusal(pool, queue, engine, passing))) return false;
    held ||= queues.length > 0 && passing.length < engine.running;
  }
  return held;
}

/** The ids of the sessions that are in such a knot, outer and inner. It may look at every engine, so ask seldom. */
function findKnots(pool: Pool): Set<string> {
  const still = [...pool.nestedSessions].filter(isStill);
  const openers = new Set(
    still.map(({ spec: { openedBy } }) => `${openedBy?.sessionId ?? ''} ${openedBy?.index ?? ''}`),
  );
  const answers = new Map<unknown, boolean>();
  const knotted = new Set<string>();
  for (const session of still) {
    // The sessions of one sweep ask alike, so one answer does for all.
    const like = session.onlyQueue && !session.hasRecords ? session.allQueues[0]?.requirements : session;
    if (!answers.has(like)) answers.set(like, hasNoRoom(pool, session, openers));
    if (answers.get(like)) knotted.add(session.spec.id).add(session.spec.openedBy?.sessionId ?? '');
  }
  return knotted;
}

/** Call now and then, so that the sessions' warnings are up to date. */
export function watchKnots(pool: Pool): void {
  if (pool.nestedSessions.size + pool.knotted.size === 0) return;
  const [before, now] = [pool.knotted, findKnots(pool)];
  pool.knotted = now;
  for (const id of [...before, ...now]) {
    const session = pool.sessions.get(id);
    if (session && before.has(id) !== now.has(id)) pool.plan.changedSessions.add(session);
  }
}
