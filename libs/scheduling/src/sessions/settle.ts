/** What follows once tasks have ended: barriers clear, and tasks that will never run get their results. */
import { failureBefore, isSkipped, stands } from '../flow/barriers.ts';
import { open } from '../flow/gates.ts';
import { type EndState, type Flow, type Gate, holdsTasks, type Pool, type Session } from '../state/index.ts';
import { blockLoaded, unblock } from './blocked.ts';
import { abandon, endSessionIfDone, endTask } from './endings.ts';

/** Of one session in one round, so that a failure with a million dependents holds nobody up. */
const VERDICT_TASKS = 2000;

function endUnloaded(pool: Pool, flow: Flow, { queue }: Gate, index: number, state: EndState, error: string): void {
  if (!flow.ended.has(index) && !queue.session.tasks.get(index))
    endTask(pool, queue.createTask({ index, bytes: 0 }), state, error);
}

/** Returns how many tasks it dealt with. */
function giveVerdicts(pool: Pool, flow: Flow, most: number): number {
  let given = 0;
  for (let verdict = flow.verdicts.at(-1); verdict && given < most; verdict = flow.verdicts.at(-1), given++) {
    const { gate, next } = verdict;
    if (++verdict.next === gate.first + gate.count) flow.verdicts.pop();
    const { abandoned } = gate.queue.session;
    const end = abandoned?.state === 'failed' ? abandoned : gate.verdict;
    if (end) endUnloaded(pool, flow, gate, next, end.state, end.error);
  }
  return given;
}

/** False if the next barrier stands. */
function clearBarrier(pool: Pool, session: Session, flow: Flow): boolean {
  const barrier = flow.barriers[flow.cleared];
  if (!barrier) return false;
  const counts = !session.abandoned && !isSkipped(flow, barrier);
  if (counts && stands(pool, session, flow, barrier)) return false;
  const last = flow.barriers[flow.cleared++ - 1];
  flow.gates.delete(barrier);
  flow.mayUnblock = true;
  if (!counts) return true;

  const failed = barrier.kind === 'check' ? failureBefore(flow, barrier, last) : undefined;
  // The session must be given up before the barrier's end can let anything start.
  if (failed !== undefined)
    abandon(pool, session, 'cancelled', `task ${failed} did not succeed before the barrier at ${barrier.first}`);
  endUnloaded(pool, flow, barrier, barrier.first, 'succeeded', '');
  return true;
}

function anyRanBefore({ neverRan, barriers }: Flow, { first }: Gate): boolean {
  const passed = new Set(barriers.map((barrier) => barrier.first));
  let index = neverRan.lastMissing(0, first - 1);
  while (index !== undefined && passed.has(index)) index = neverRan.lastMissing(0, index - 1);
  return index !== undefined;
}

/** The session's own cleanups run one after another, once nothing else is left. */
function openFinal(pool: Pool, session: Session, flow: Flow): void {
  while (flow.finals[0] && (flow.finals[0].state === 'done' || !holdsTasks(flow, flow.finals[0]))) flow.finals.shift();
  const [next] = flow.finals;
  if (!next || !session.started || session.slots.length > 0 || flow.frontier < Infinity) return;
  if (session.total - session.endedTasks > flow.finals.filter(({ first }) => !flow.ended.has(first)).length) return;
  open(pool, flow, next, session.abandoned && !anyRanBefore(flow, next) ? 'cancelled' : undefined);
}

/** False if it has more to do than one round allows. */
function settleFlow(pool: Pool, session: Session, flow: Flow): boolean {
  let room = VERDICT_TASKS;
  for (let moved = true; moved && room > 0; room--) {
    room -= giveVerdicts(pool, flow, room);
    // A check must see the failures that follow from others.
    moved = flow.verdicts.length === 0 && clearBarrier(pool, session, flow);
    openFinal(pool, session, flow);
    moved ||= flow.verdicts.length > 0;
    if (moved && room > 1) continue;
    if (flow.firstGates) blockLoaded(pool, session, flow, flow.firstGates);
    flow.firstGates = undefined;
    moved = flow.mayUnblock && session.blocked.size > 0;
    if (moved) unblock(pool, session, flow);
  }
  endSessionIfDone(pool, session);
  return room > 0;
}

/** Call before tasks are loaded, and before a round. Returns the sessions that may have more to load. */
export function settleFlows(pool: Pool): Session[] {
  const sessions = [...pool.flowing];
  for (const session of sessions) {
    const { flow, frozen } = session;
    pool.plan.changedSessions.add(session);
    if (!flow || frozen || settleFlow(pool, session, flow)) pool.flowing.delete(session);
  }
  return sessions;
}
