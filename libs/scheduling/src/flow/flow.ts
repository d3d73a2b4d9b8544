/**
 * What holds a session's tasks back.
 *
 * An edge for each pair would cost the product of two repeats, and blocked tasks in memory would hide those behind
 * them. So blocked tasks stay in the store, and a gate stands for a whole run of them. A gate watches just one task
 * that it still needs: the last, since tasks mostly end in order. A barrier watches none, and costs one comparison.
 */
import type { EndState } from '../plan.ts';
import type { TaskQueue } from '../sessions/queue.ts';
import { Intervals } from '../structures/intervals.ts';

/**
 * `after` opens when its tasks have succeeded, and `fail-with` fails when one of them does. A `cleanup` opens when they
 * have ended; one `unless-failed` is an `after` that opens on a cancel too; and a `final` one waits for all the rest.
 */
export type GateKind = 'after' | 'fail-with' | 'cleanup' | 'unless-failed' | 'final' | 'barrier' | 'check' | 'skip';

export interface GateSpec {
  first: number;
  count: number;
  queue: TaskQueue;
  kind: GateKind;
  /** Pairs of the first and the last index of the tasks that it waits for. */
  ranges: number[];
  /** What it waits for outside its session. */
  waits: string[];
}

export interface Gate extends GateSpec {
  /** The ranges from here on have ended. */
  unseen: number;
  state: 'closed' | 'stuck' | 'done';
}

/** Tasks that may be loaded, and how far that has come. */
export interface Release {
  first: number;
  readonly last: number;
  heapIndex: number;
}

/** Tasks that are to end without running. */
export interface Verdict {
  gate: Gate;
  next: number;
  state: EndState;
  error: string;
}

export type WaitState = 'pending' | 'met' | 'failed';

export function isCleanup(kind: GateKind): boolean {
  return kind === 'cleanup' || kind === 'unless-failed' || kind === 'final';
}

export class Flow {
  readonly ended = new Intervals();
  /** Of the ended: those that failed or were cancelled, and those that never started. */
  readonly unmet = new Intervals();
  readonly neverRan = new Intervals();

  /** In the order of their indexes. */
  readonly gates = new Set<Gate>();
  stuck = 0;
  readonly watchers = new Map<number, Gate[]>();
  /** The `fail-with` gates: by each single task that they name, and those that name a longer run. */
  readonly failers = new Map<number, Gate[]>();
  readonly wideFailers = new Set<Gate>();
  readonly waits = new Map<string, WaitState>();
  readonly waiters = new Set<Gate>();

  readonly barriers: Gate[] = [];
  cleared = 0;
  readonly finals: Gate[] = [];
  verdicts: Verdict[] = [];

  /** No task from this index on may be loaded. */
  get frontier(): number {
    return this.barriers[this.cleared]?.first ?? Infinity;
  }
}

/** The first index in a gate's ranges that is in the set. */
export function firstAmong({ ranges }: GateSpec, set: Intervals): number | undefined {
  for (let at = 0; at < ranges.length; at += 2) {
    const found = set.firstIn(ranges[at] as number, ranges[at + 1] as number);
    if (found !== undefined) return found;
  }
  return undefined;
}
