/** Which results a retry or a skip takes back besides those that it names: all that followed from them. */
import { firstAmong, type GateSpec, isPostscript, type Run } from '../state/index.ts';
import { Intervals } from '../structures/intervals.ts';

/** Tasks that failed, by themselves or with a dependency; or were cancelled, by a person, a check or `onFailure`. */
export interface UnmetRun extends Run {
  cause: 'failure' | 'dependency' | 'cancel' | 'check' | 'on-failure';
}

type StoredGate = Pick<GateSpec, 'first' | 'count' | 'kind' | 'ranges'>;

function setOf(runs: Run[]): Intervals {
  const set = new Intervals();
  for (const { first, last } of runs) set.add(first, last);
  return set;
}

const spanOf = ({ first, count }: StoredGate): [number, number] => [first, first + count - 1];

/** Offers the gates until it takes none. They mostly point one way, so a pass in each direction finds nearly all. */
function takeAll<Offered>(gates: Offered[], takes: (gate: Offered) => boolean): void {
  for (let left = gates, before = Infinity; left.length < before; left = left.filter((gate) => !takes(gate)).reverse())
    before = left.length;
}

/**
 * `rerun` is false for a skip, after which the named tasks' own cleanups have nothing new to clean up. `inherited` has the
 * tasks that failed or were cancelled with the one that they had handed over to.
 */
export function consequencesOf(
  named: Run[],
  rerun: boolean,
  unmetRuns: UnmetRun[],
  gates: StoredGate[],
  inherited: { index: number; from: number }[] = [],
): Intervals {
  const withCause = (...causes: UnmetRun['cause'][]): UnmetRun[] =>
    unmetRuns.filter(({ cause }) => causes.includes(cause));
  const derived = setOf(withCause('dependency'));
  const [unmet, reopened, running] = [setOf(unmetRuns), setOf(named), setOf(rerun ? named : [])];
  const also = new Intervals();
  const takeBack = ({ first, last }: Run): void => {
    for (const set of [reopened, running, also]) set.add(first, last);
    unmet.delete(first, last);
  };
  for (const { first, last } of named) unmet.delete(first, last);

  const names = (runs: Run[]): boolean => runs.some(({ first, last }) => reopened.firstIn(first, last) !== undefined);
  // The check is made again, and the failures are counted again.
  if (names(withCause('failure', 'dependency', 'cancel'))) withCause('check').forEach(takeBack);
  if (names(withCause('failure', 'dependency'))) withCause('on-failure').forEach(takeBack);
  const failers = gates.filter((gate) => gate.kind === 'fail-with' && derived.firstIn(...spanOf(gate)) !== undefined);
  const followers = [...failers, ...inherited];
  takeAll(followers, (follower) => {
    if ('from' in follower) {
      const follows = reopened.has(follower.from);
      if (follows) takeBack({ first: follower.index, last: follower.index });
      return follows;
    }
    const freed = firstAmong(follower, reopened) !== undefined && firstAmong(follower, unmet) === undefined;
    if (freed) derived.runsIn(...spanOf(follower)).forEach(takeBack);
    return freed;
  });
  takeAll(
    gates.filter(({ kind }) => kind === 'cleanup' || kind === 'unless-failed'),
    (gate) => {
      const again = firstAmong(gate, running) !== undefined;
      if (again) for (const set of [running, also]) set.add(...spanOf(gate));
      return again;
    },
  );
  const anyRuns = running.firstIn(0, Infinity) !== undefined;
  for (const gate of gates)
    if (isPostscript(gate.kind) || (gate.kind === 'final' && anyRuns)) also.add(...spanOf(gate));
  for (const { first, last } of named) also.delete(first, last);
  return also;
}
