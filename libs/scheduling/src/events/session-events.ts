/** What can happen to a session and its tasks, other than on an engine. */
import { DEPENDENCY_FAILED, dropImpossible, type EndedRun, setWaits, startFlow } from '../flow/gates.ts';
import { writeOff } from '../flow/leftovers.ts';
import { restoreSlot } from '../placement/slots.ts';
import { spareDepth } from '../placement/spare-depth.ts';
import { abandon, endOf, endSessionIfDone, endTask, isGivenUp } from '../sessions/endings.ts';
import { backOff } from '../sessions/retries.ts';
import type {
  Engine,
  Pool,
  Run,
  SessionFacts,
  SessionHistory,
  SessionSpec,
  Shape,
  Task,
  TaskSpec,
  WaitState,
} from '../state/index.ts';
import {
  Environment,
  queueChanged,
  Session,
  sessionChanged,
  standingChanged,
  TaskQueue,
  tell,
} from '../state/index.ts';
import { Statistics } from '../structures/statistics.ts';

export interface HeldSlot {
  engine: string;
  number: number;
  ageMs: number;
  held: { index: number; attempt: number }[];
}

function shareEnvironment(pool: Pool, { id, module }: NonNullable<SessionSpec['environment']>): Environment {
  const environment = pool.environments.get(id) ?? new Environment(id, module);
  pool.environments.set(id, environment);
  environment.sessions++;
  return environment;
}

export function addSession(pool: Pool, spec: SessionSpec, history?: SessionHistory): void {
  const name = spec.owner;
  const owner = pool.owners.get(name) ?? { name, sessions: new Set(), runningSlots: 0, usedLimits: new Map() };
  const session = new Session(spec, owner, spec.environment && shareEnvironment(pool, spec.environment));
  if (history) {
    const { count, meanMs, squares } = history.statistics;
    Object.assign(session.counts, history.counts);
    session.statistics = new Statistics(count, meanMs, squares);
    session.abandoned = history.abandoned;
    session.wasPaused = history.wasPaused;
  }
  pool.sessions.set(spec.id, session);
  pool.owners.set(name, owner);
  owner.sessions.add(session);
  tell(pool.steps.sessionAdded, session, history);
  pool.shares.add(session);
}

function notePause({ nowMs }: Pool, session: Session, paused: boolean): void {
  session.wasPaused = true;
  if (paused) session.pausedSinceMs = nowMs;
  else for (const slot of session.slots) slot.pausedMs += slot.suspendedMs(nowMs);
}

export function updateSession(pool: Pool, session: Session, facts: SessionFacts): void {
  if (session.ended) return;
  const closing = facts.closed && !session.closed;
  if (session.total !== facts.total && (session.flow || session.counts.failed > 0 || session.start === 'failed'))
    pool.plan.changedSessions.add(session);
  session.total = facts.total;
  session.closed = facts.closed;
  if (facts.awaited && !session.awaited) pool.plan.changedSessions.add(session);
  session.awaited = facts.awaited ?? false;
  tell(pool.steps.sessionChanged, session);
  // Nothing may hold back the cleanups of a session that has been cancelled.
  const paused = facts.paused && !facts.cancelled;
  const priority = facts.cancelled ? Math.max(1, facts.priority) : facts.priority;
  if (session.paused !== paused || session.priority !== priority || closing) {
    if (session.paused !== paused) notePause(pool, session, paused);
    session.paused = paused;
    session.priority = priority;
    standingChanged(pool, session);
  }
  if (closing && session.flow) dropImpossible(pool, session.flow, session.total);
  if (facts.cancelled && !session.abandoned) abandon(pool, session, 'cancelled', '');
  endSessionIfDone(pool, session);
}

/** Says how the things stand that the whole session waits for. */
function setStart(pool: Pool, session: Session, start: WaitState): void {
  if (session.start === start || session.ended) return;
  session.start = start;
  standingChanged(pool, session);
  if (start === 'failed' && session.options.failOnDependencyFailure && !session.abandoned)
    abandon(pool, session, 'failed', DEPENDENCY_FAILED);
  endSessionIfDone(pool, session);
}

export function noteWaits(pool: Pool, session: Session, start: WaitState, states: Map<string, WaitState>): void {
  setStart(pool, session, start);
  const { flow } = session;
  if (!flow || [...states].every(([wait, state]) => flow.waits.get(wait) === state)) return;
  setWaits(pool, flow, states);
  pool.plan.changedSessions.add(session);
}

/** `runs` is what the store has; what this round has ended so far is added to that. */
export function restartFlow(pool: Pool, session: Session, runs: EndedRun[], started: Run[]): void {
  const own = pool.plan.results.filter(({ task }) => task.queue.session === session);
  startFlow(session, [...runs, ...own.map(({ task, state }) => endOf(task, state))], started);
}

/** Results can be taken back only while it is frozen, and never from one that is on its way out. */
export function setFrozen(pool: Pool, session: Session, frozen: boolean): void {
  if (session.frozen === frozen || session.ended) return;
  session.frozen = frozen;
  standingChanged(pool, session);
  endSessionIfDone(pool, session);
}

/** So many results have been taken back. The caller loads their tasks again. */
export function reopen(session: Session, counts: Session['counts']): void {
  for (const state of ['succeeded', 'failed', 'cancelled', 'skipped'] as const) session.counts[state] -= counts[state];
}

export function addQueue(pool: Pool, session: Session, shape: Shape): void {
  const queue = new TaskQueue(session, shape);
  const [first, second] = session.allQueues;
  session.allQueues.push(queue);
  session.onlyQueue = !first;
  tell(pool.steps.queueAdded, queue);
  if (first && !second) queueChanged(pool, first);
}

/** Adds the next tasks of a queue, in the order of their indexes. */
export function addTasks(pool: Pool, queue: TaskQueue, specs: TaskSpec[], hasBacklog: boolean): void {
  const { abandoned, slots } = queue.session;
  const wasEmpty = queue.waiting === 0;
  queue.hasBacklog = hasBacklog;
  const givenUp = isGivenUp(queue) ? abandoned : undefined;
  const ready: Task[] = [];
  for (const spec of specs) {
    const task = queue.createTask(spec);
    if (givenUp) endTask(pool, task, givenUp.state, givenUp.error);
    else if (!backOff(pool, task)) ready.push(task);
  }
  queue.held -= ready.length;
  queue.merge(ready);
  queueChanged(pool, queue);
  if (!wasEmpty || specs.length === 0) return;
  if (slots.length === 0) sessionChanged(pool, queue.session);
  // Its slots were last looked at when there was nothing to give them.
  else if (spareDepth(queue) > 0) for (const slot of slots) pool.openSlots.add(slot);
}

export function endByHand(pool: Pool, queue: TaskQueue, index: number, state: 'cancelled' | 'skipped'): void {
  const task = queue.session.tasks.get(index) ?? queue.createTask({ index, bytes: 0 });
  if (task.state !== 'ended') endTask(pool, task, state, '');
}

/** For a new scheduler: puts back what engines hold of a session. `endedBy` is the attempt that gave a task's result. */
export function restoreSlots(
  pool: Pool,
  held: { queue: TaskQueue; spec: TaskSpec; endedBy: number | null }[],
  slots: HeldSlot[],
): void {
  const tasks = new Map(held.map(({ queue, spec }) => [spec.index, queue.createTask(spec)]));
  for (const { engine, number, ageMs, held: attempts } of slots)
    restoreSlot(
      pool,
      pool.fleet.engines.get(engine) as Engine,
      number,
      ageMs,
      attempts.map(({ index, attempt }) => [tasks.get(index) as Task, attempt]),
    );
  for (const { queue, spec, endedBy } of held) {
    const [task, { abandoned, leftovers }] = [tasks.get(spec.index) as Task, queue.session];
    if (endedBy !== null) {
      task.lastAttempt = Math.max(task.lastAttempt, endedBy);
      task.state = 'ended';
      leftovers.add(task);
      writeOff(pool, task, 'superseded');
    } else if (abandoned && isGivenUp(queue)) endTask(pool, task, abandoned.state, abandoned.error);
  }
}
