/** What follows once tasks have ended: barriers clear, and tasks that will never run get their results. */
import type { EndState } from '../plan.ts';
import type { Pool } from '../pool.ts';
import { abandon, endTask } from '../sessions/endings.ts';
import { createTask } from '../sessions/session-events.ts';
import type { Session } from '../sessions/session.ts';
import type { Flow, Gate, Verdict } from './flow.ts';
import { open } from './gates.ts';

/** Of one session in one round, so that a failure with a million dependents holds nobody up. */
const VERDICT_TASKS = 2000;

function endUnloaded(pool: Pool, flow: Flow, { queue }: Gate, index: number, state: EndState, error: string): void {
  if (!flow.ended.has(index) && !queue.session.tasks.get(index))
    endTask(pool, createTask(queue, { index, bytes: 0 }), state, error);
}

/** Returns how many tasks it dealt with. */
function giveVerdicts(pool: Pool, flow: Flow, most: number): number {
  let given = 0;
  for (let verdict = flow.verdicts.at(-1); verdict && given < most; verdict = flow.verdicts.at(-1), given++) {
    const { gate, next, state, error }: Verdict = verdict;
    if (++verdict.next === gate.first + gate.count) flow.verdicts.pop();
    endUnloaded(pool, flow, gate, next, state, error);
  }
  return given;
}

/** False if the next barrier stands. */
function clearBarrier(pool: Pool, session: Session, flow: Flow): boolean {
  const barrier = flow.barriers[flow.cleared];
  if (!barrier) return false;
  const over = barrier.state === 'done' || flow.ended.has(barrier.first);
  if (!over && flow.ended.firstGap < barrier.first) return false;
  const since = (flow.barriers[flow.cleared++ - 1]?.first ?? -1) + 1;
  flow.gates.delete(barrier);
  if (over) return true;

  const failed = barrier.kind === 'check' ? flow.unmet.firstIn(since, barrier.first - 1) : undefined;
  // The session must be given up before the barrier's end can let anything start.
  if (failed !== undefined)
    abandon(pool, session, 'cancelled', `task ${failed} did not succeed before the barrier at ${barrier.first}`);
  endUnloaded(pool, flow, barrier, barrier.first, 'succeeded', '');
  return true;
}

/** The session's own cleanups run one after another, once nothing else is left. */
function openFinal(pool: Pool, session: Session, flow: Flow): void {
  while (flow.finals[0]?.state === 'done') flow.finals.shift();
  const [next] = flow.finals;
  if (!next || session.slots.length > 0) return;
  if (session.total - session.endedTasks > flow.finals.filter(({ first }) => !flow.ended.has(first)).length) return;
  const nothingRan = flow.neverRan.lastMissing(0, next.first - 1) === undefined;
  open(pool, flow, next, session.abandoned && nothingRan ? 'cancelled' : undefined);
}

/** Call before tasks are loaded, and before a round. Returns the sessions that may have more to load. */
export function settleFlows(pool: Pool): Session[] {
  const sessions = [...pool.flowing];
  for (const session of sessions) {
    const { flow } = session;
    let room = VERDICT_TASKS;
    for (let moved = true; flow && moved && room > 0; room--) {
      room -= giveVerdicts(pool, flow, room);
      moved = clearBarrier(pool, session, flow);
      openFinal(pool, session, flow);
      moved ||= flow.verdicts.length > 0;
    }
    pool.plan.changedSessions.add(session);
    if (room > 0) pool.flowing.delete(session);
  }
  return sessions;
}
