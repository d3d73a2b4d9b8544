/** Tasks that open sessions of their own and wait for them can hold every slot that those sessions could use. */
import { admits, roomRefusal } from '../placement/refusal.ts';
import type { Policy, Pool, Session } from '../state/index.ts';
import type { Timer } from '../structures/timers.ts';

/** Each look may ask about every engine. */
const POLL_MS = 2000;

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

/** The ids of the sessions that are in such a knot, outer and inner. */
function findKnots(pool: Pool, nested: Set<Session>): Set<string> {
  const still = [...nested].filter(isStill);
  const openers = new Set(
    still.map(({ spec: { openedBy } }) => `${openedBy?.sessionId ?? ''} ${openedBy?.index ?? ''}`),
  );
  const answers = new Map<unknown, boolean>();
  const knotted = new Set<string>();
  for (const session of still) {
    // The sessions of one sweep ask alike, so one answer does for all.
    const like = session.onlyQueue && !session.barsEngines ? session.allQueues[0]?.requirements : session;
    if (!answers.has(like)) answers.set(like, hasNoRoom(pool, session, openers));
    if (answers.get(like)) knotted.add(session.spec.id).add(session.spec.openedBy?.sessionId ?? '');
  }
  return knotted;
}

export function nesting(pool: Pool): Policy {
  const nested = new Set<Session>();
  let knotted = new Set<string>();
  let poll: Timer | undefined;

  function schedulePoll(): void {
    if (poll || nested.size + knotted.size === 0) return;
    poll = pool.timers.at(pool.nowMs + POLL_MS, () => {
      const before = knotted;
      [knotted, poll] = [findKnots(pool, nested), undefined];
      for (const id of [...before, ...knotted]) {
        const session = pool.sessions.get(id);
        if (session && before.has(id) !== knotted.has(id)) pool.plan.changedSessions.add(session);
      }
      schedulePoll();
    });
  }

  return {
    sessionAdded(session) {
      if (session.spec.openedBy) nested.add(session);
      schedulePoll();
    },
    sessionRemoved: (session) => nested.delete(session),
    warning: ({ spec }) => (knotted.has(spec.id) ? 'nested' : undefined),
  };
}
