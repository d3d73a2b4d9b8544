/**
 * What holds a session's tasks back.
 *
 * An edge for each pair would cost the product of two repeats, and blocked tasks in memory would hide those behind
 * them. So blocked tasks stay in the store, and a gate stands for a whole run of them. A gate watches just one task
 * that it still needs: the last, since tasks mostly end in order. A barrier watches none, and costs one comparison.
 */
import { Intervals } from '../structures/intervals.ts';
import type { EndState, Task, TaskQueue } from './index.ts';

/**
 * `after` opens when its tasks have succeeded, and `fail-with` fails when one of them does. A `cleanup` opens when they
 * have ended; one `unless-failed` is an `after` that opens on a cancel too; and a `final` one waits for all the rest.
 */
export type GateKind =
  'after' | 'fail-with' | 'cleanup' | 'unless-failed' | 'final' | 'barrier' | 'check' | 'skip' | PostscriptKind;

/** These open when the session's work has stopped: well, badly, or either way. */
export type PostscriptKind = 'on-done' | 'on-error' | 'on-end';

export interface GateSpec {
  first: number;
  count: number;
  queue: TaskQueue;
  kind: GateKind;
  /** Pairs of the first and the last index of the tasks that it waits for. */
  ranges: number[];
  /** What it waits for outside its session. */
  waits: string[];
  /** Of subtasks: the barrier that waits for them, though its index is lower than theirs. */
  barrier?: number;
}

export interface Gate extends GateSpec {
  /** The ranges from here on have ended. */
  unseen: number;
  state: 'closed' | 'stuck' | 'done';
  /** How its tasks are to end, if it was opened for them not to run. */
  verdict?: { state: EndState; error: string };
  /** True if a task that is already loaded waits for it. */
  holdsLoaded?: boolean;
}

export interface Run {
  first: number;
  last: number;
}

/** Tasks that may be loaded, and how far that has come. */
export interface Release {
  first: number;
  readonly last: number;
  /** Where they stand among the barriers, if not at their indexes. */
  readonly place?: number;
  heapIndex: number;
}

/** A gate whose tasks are to end without running, and how far that has come. */
export interface Verdict {
  gate: Gate;
  next: number;
}

export type WaitState = 'pending' | 'met' | 'failed';

export function isPostscript(kind: GateKind): kind is PostscriptKind {
  return kind === 'on-done' || kind === 'on-error' || kind === 'on-end';
}

export function isCleanup(kind: GateKind): boolean {
  return kind === 'cleanup' || kind === 'unless-failed' || kind === 'final' || isPostscript(kind);
}

/** Subtasks stand just before their barrier, and postscripts before all. Undefined for tasks that stand at their indexes. */
export function placeOf({ kind, barrier }: GateSpec): number | undefined {
  if (isPostscript(kind)) return -1;
  return barrier === undefined ? undefined : barrier - 0.5;
}

export class Flow {
  readonly ended = new Intervals();
  /** Of the ended: those that failed or were cancelled, and those that never started. */
  readonly unmet = new Intervals();
  readonly neverRan = new Intervals();
  /** Tasks that have not ended and may not be loaded, but have run before. */
  readonly started = new Intervals();
  /** A cleanup that fails holds nothing back, so it is here and not among the `unmet`. */
  readonly failedCleanups = new Set<number>();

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
  /** The subtasks that a barrier waits for: all of them, and by barrier with the number of runs seen to have ended. */
  readonly subtasks = new Intervals();
  readonly subtasksBefore = new Map<number, { ranges: number[]; seen: number }>();
  readonly postscripts: Gate[] = [];
  readonly finals: Gate[] = [];
  verdicts: Verdict[] = [];

  /** Until it is first settled: all its gates, open ones too, for finding those of the tasks that are loaded. */
  firstGates: Gate[] | undefined = [];
  /** By index: the tasks that were loaded before it was made, with their gates. Only these can be loaded too soon. */
  readonly loadedEarly = new Map<number, Gate | undefined>();
  /** True if one of those may have become free to start. */
  mayUnblock = false;

  /** No task from this index on may be loaded. */
  get frontier(): number {
    return this.barriers[this.cleared]?.first ?? Infinity;
  }
}

/** The first index in a gate's ranges that is in the set. */
export function firstAmong({ ranges }: Pick<GateSpec, 'ranges'>, set: Intervals): number | undefined {
  for (let at = 0; at < ranges.length; at += 2) {
    const found = set.firstIn(ranges[at] as number, ranges[at + 1] as number);
    if (found !== undefined) return found;
  }
  return undefined;
}

/** False if all its tasks have ended, as they may by hand while it is closed. */
export function holdsTasks({ ended }: Flow, { first, count }: Gate): boolean {
  return ended.lastMissing(first, first + count - 1) !== undefined;
}

export function isBlocked({ index, queue }: Task): boolean {
  const { flow } = queue.session;
  if (!flow?.loadedEarly.has(index)) return false;
  const gate = flow.loadedEarly.get(index);
  if (gate && (gate.state !== 'done' || gate.verdict)) return true;
  return ((gate && placeOf(gate)) ?? index) > flow.frontier;
}
