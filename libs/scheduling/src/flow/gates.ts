/** When a gate opens. */
import type {
  EndState,
  Gate,
  GateSpec,
  Pool,
  Release,
  Run,
  Session,
  Task,
  TaskQueue,
  WaitState,
} from '../state/index.ts';
import { firstAmong, Flow, holdsTasks, isCleanup, isPostscript, placeOf } from '../state/index.ts';
import { stopAttemptsAmong } from './leftovers.ts';

/** A run of tasks that ended alike. */
export interface EndedRun extends Run {
  unmet: boolean;
  neverRan: boolean;
  failedCleanup?: boolean;
}

export const DEPENDENCY_FAILED = 'a session that it depends on did not succeed';

function append<Key>(lists: Map<Key, Gate[]>, key: Key, gate: Gate): void {
  const list = lists.get(key);
  if (list) list.push(gate);
  else lists.set(key, [gate]);
}

export function release({ released }: TaskQueue, { first, last, place }: Omit<Release, 'heapIndex'>): void {
  released.put({ first, last, place, heapIndex: -1 }, place ?? first, first);
}

/** With a state, its tasks end so. Otherwise they may be loaded. */
export function open(pool: Pool, flow: Flow, gate: Gate, state?: EndState, error = ''): void {
  if (gate.state === 'stuck') flow.stuck--;
  gate.state = 'done';
  flow.gates.delete(gate);
  flow.wideFailers.delete(gate);
  flow.waiters.delete(gate);
  const { first, count, queue } = gate;
  if (state) {
    gate.verdict = { state, error };
    flow.verdicts.push({ gate, next: first });
  } else release(queue, { first, last: first + count - 1, place: placeOf(gate) });
  if (gate.holdsLoaded) flow.mayUnblock = true;
  pool.flowing.add(queue.session);
}

function anyRan({ neverRan }: Flow, { ranges }: Gate): boolean {
  return ranges.some(
    (first, at) => at % 2 === 0 && neverRan.lastMissing(first, ranges[at + 1] as number) !== undefined,
  );
}

/** Why a gate cannot open as things stand, however long it waits. */
export function obstacleTo(flow: Flow, gate: Gate): string | undefined {
  const index = firstAmong(gate, flow.unmet);
  if (index !== undefined) return `task ${index}, which it depends on, did not succeed`;
  return gate.waits.some((wait) => flow.waits.get(wait) === 'failed') ? DEPENDENCY_FAILED : undefined;
}

/** False if all its tasks have ended. */
function watchNext(flow: Flow, gate: Gate, { closed, total }: Session): boolean {
  for (const { ranges } = gate; gate.unseen > 0; gate.unseen -= 2) {
    // A closed session will never have the tasks beyond its end.
    const last = Math.min(ranges[gate.unseen - 1] as number, closed ? total - 1 : Infinity);
    const missing = flow.ended.lastMissing(ranges[gate.unseen - 2] as number, last);
    if (missing === undefined) continue;
    append(flow.watchers, missing, gate);
    return true;
  }
  return false;
}

/** True if an attempt of one of its tasks is still out. That is stopped, and the gate is looked at again afterwards. */
function awaitsAttempt(pool: Pool, flow: Flow, gate: Gate): boolean {
  const index = stopAttemptsAmong(pool, gate.queue.session, gate.ranges);
  if (index !== undefined) append(flow.watchers, index, gate);
  return index !== undefined;
}

function decide(pool: Pool, flow: Flow, gate: Gate): void {
  if (gate.state === 'done') return;
  const { abandoned } = gate.queue.session;
  if (gate.kind === 'cleanup' || (abandoned && gate.kind === 'unless-failed')) {
    if (gate.unseen === 0 && !awaitsAttempt(pool, flow, gate))
      open(pool, flow, gate, anyRan(flow, gate) ? undefined : abandoned ? 'cancelled' : 'skipped');
    return;
  }
  if (gate.unseen > 0 && gate.kind !== 'fail-with') return;
  const obstacle = obstacleTo(flow, gate);
  if (obstacle !== undefined && gate.kind === 'fail-with') return open(pool, flow, gate, 'failed', obstacle);
  const met = gate.unseen === 0 && gate.waits.every((wait) => flow.waits.get(wait) === 'met');
  if (obstacle === undefined && met && !awaitsAttempt(pool, flow, gate))
    return open(pool, flow, gate, gate.kind === 'unless-failed' && !anyRan(flow, gate) ? 'skipped' : undefined);
  const state = obstacle === undefined ? 'closed' : 'stuck';
  if (state !== gate.state) flow.stuck += state === 'stuck' ? 1 : -1;
  gate.state = state;
}

function advanceGate(pool: Pool, flow: Flow, gate: Gate): void {
  if (gate.state !== 'done' && !watchNext(flow, gate, gate.queue.session)) decide(pool, flow, gate);
}

function addEnded(flow: Flow, { first, last, unmet, neverRan, failedCleanup }: EndedRun): void {
  flow.ended.add(first, last);
  if (unmet) flow.unmet.add(first, last);
  if (neverRan && !flow.started.has(first)) flow.neverRan.add(first, last);
  for (let index = first; failedCleanup && index <= last; index++) flow.failedCleanups.add(index);
}

/**
 * Gives a session a new flow in place of any that it has. Its gates are then to be added, in order. `started` has the
 * tasks that have run and not ended.
 */
export function startFlow(session: Session, runs: EndedRun[], started: Run[]): void {
  const flow = (session.flow = new Flow());
  for (const { first, last } of started) flow.started.add(first, last);
  for (const run of runs) addEnded(flow, run);
  for (const { released } of session.allQueues)
    for (let next = released.peek(); next; next = released.peek()) released.remove(next);
}

function addSubtasks(flow: Flow, barrier: number, first: number, last: number): void {
  const subtasks = flow.subtasksBefore.get(barrier) ?? { ranges: [], seen: 0 };
  subtasks.ranges.push(first, last);
  flow.subtasksBefore.set(barrier, subtasks);
  flow.subtasks.add(first, last);
}

function addGate(pool: Pool, flow: Flow, spec: GateSpec): void {
  const { first, count, kind, ranges, waits, queue, barrier } = spec;
  const gate: Gate = { first, count, kind, ranges, waits, queue, barrier, unseen: ranges.length, state: 'closed' };
  const { abandoned } = queue.session;
  for (const wait of waits) flow.waits.delete(wait);
  if (kind === 'barrier' || kind === 'check') flow.barriers.push(gate);
  if (isPostscript(kind)) flow.postscripts.push(gate);
  if (barrier !== undefined) addSubtasks(flow, barrier, first, first + count - 1);
  if (!holdsTasks(flow, gate)) return;

  flow.firstGates?.push(gate);
  flow.gates.add(gate);
  if (abandoned && (!isCleanup(kind) || abandoned.state === 'failed'))
    return open(pool, flow, gate, abandoned.state, abandoned.error);
  if (kind === 'skip') return open(pool, flow, gate, 'skipped');
  if (kind === 'final') flow.finals.push(gate);
  if (kind === 'final' || kind === 'barrier' || kind === 'check' || isPostscript(kind)) return;

  if (gate.waits.length > 0) flow.waiters.add(gate);
  for (let at = 0; kind === 'fail-with' && at < ranges.length; at += 2) {
    if (ranges[at] === ranges[at + 1]) append(flow.failers, ranges[at] as number, gate);
    else flow.wideFailers.add(gate);
  }
  watchNext(flow, gate, queue.session);
  decide(pool, flow, gate);
}

export function addGates(pool: Pool, session: Session, specs: GateSpec[]): void {
  for (const spec of specs) addGate(pool, session.flow as Flow, spec);
  pool.flowing.add(session);
}

function wakeWatchers(pool: Pool, flow: Flow, index: number): void {
  const watchers = flow.watchers.get(index);
  if (!watchers) return;
  flow.watchers.delete(index);
  for (const gate of watchers) advanceGate(pool, flow, gate);
}

/** Call when a task has got its result. */
export function noteEnd(pool: Pool, session: Session, flow: Flow, end: EndedRun): void {
  const { first: index, unmet } = end;
  addEnded(flow, end);
  pool.flowing.add(session);

  if (flow.failers.size + flow.wideFailers.size > 0) {
    if (unmet) for (const gate of [...(flow.failers.get(index) ?? []), ...flow.wideFailers]) decide(pool, flow, gate);
    flow.failers.delete(index);
  }
  wakeWatchers(pool, flow, index);
}

/** Call when the last attempt of a task that had ended is gone. Only now is it known whether it ever started. */
export function noteAttemptsGone(pool: Pool, flow: Flow, { index, queue, lastAttempt }: Task): void {
  if (lastAttempt === 0) flow.neverRan.add(index);
  pool.flowing.add(queue.session);
  wakeWatchers(pool, flow, index);
}

export function setWaits(pool: Pool, flow: Flow, states: Map<string, WaitState>): void {
  for (const [wait, state] of states) flow.waits.set(wait, state);
  for (const gate of flow.waiters) decide(pool, flow, gate);
}

/** Call when the session has been closed. */
export function dropImpossible(pool: Pool, flow: Flow, total: number): void {
  for (const [index, gates] of flow.watchers) {
    if (index >= total && flow.watchers.delete(index)) for (const gate of gates) advanceGate(pool, flow, gate);
  }
}

/** Only cleanups are left to run, and not even those if the session cannot be set up. */
export function abandonGates(pool: Pool, flow: Flow, { state, error }: NonNullable<Session['abandoned']>): void {
  for (const gate of flow.gates) {
    if (!isCleanup(gate.kind) || state === 'failed') open(pool, flow, gate, state, error);
    else if (gate.kind !== 'final' && !isPostscript(gate.kind)) decide(pool, flow, gate);
  }
}
