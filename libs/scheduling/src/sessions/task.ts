import type { Engine } from '../engines/engine.ts';
import type { Timer } from '../structures/timers.ts';
import type { TaskQueue } from './queue.ts';
import type { Session } from './session.ts';

export interface TaskSpec {
  index: number;
  /** Its size in a message. The scheduler never looks inside a task. */
  bytes: number;
  /** Tasks with one tag prefer one engine. */
  tag?: string;
  /** What happened to it under an earlier scheduler. */
  history?: { lastAttempt: number; failures: number; losses: number };
}

/** A task that was lost this often may be what kills its engines, so from then on it has a slot to itself. */
const LOSSES_BEFORE_ISOLATION = 2;

export const NO_ATTEMPTS: readonly Attempt[] = [];

export class Task {
  readonly index: number;
  readonly bytes: number;
  readonly tag: string | undefined;
  /** `held` is waiting outside the queue: out a back-off, or for the engine that ran its tag. */
  state: 'waiting' | 'held' | 'placed' | 'ended' = 'held';
  /** Those that engines hold. There are several only under redundant rescheduling. */
  attempts = NO_ATTEMPTS;
  lastAttempt: number;
  failures: number;
  losses: number;
  copies = 0;
  failedOn: Set<string> | undefined;
  hold: Hold | undefined;

  constructor(
    readonly queue: TaskQueue,
    { index, bytes, tag, history }: TaskSpec,
  ) {
    this.index = index;
    this.bytes = bytes;
    this.tag = tag;
    this.lastAttempt = history?.lastAttempt ?? 0;
    this.failures = history?.failures ?? 0;
    this.losses = history?.losses ?? 0;
  }

  get isolated(): boolean {
    return this.losses >= LOSSES_BEFORE_ISOLATION;
  }
}

/** Why a task is, or lately was, outside its queue, and the timer that ends the wait. */
export type Hold = { kind: 'back-off'; timer: Timer } | { kind: 'affinity'; timer: Timer; engine: Engine };

export interface Attempt {
  readonly task: Task;
  readonly number: number;
  readonly slot: Slot;
  /** Set once the engine has been told to stop it. An attempt that is written off is already on record. */
  stop: 'preempted' | 'written-off' | undefined;
}

/** Why a slot was given where it was. */
export interface Placement {
  tier: number;
  score: number;
  via: 'choice' | 'task-affinity' | 'copy' | 'unknown';
}

/** A slot of an engine, for as long as it works for one queue. Its first attempt is running and the rest are spare. */
export class Slot {
  readonly attempts: Attempt[] = [];
  spareBytes = 0;
  /** True from a recall until the spare tasks are back. */
  recalling = false;
  /** True from when the engine returned spare tasks until the running one ends: more would only come back too. */
  stalled = false;
  /** The session for which it is being emptied. */
  promisedTo: Session | undefined;
  /** The round in whose plan it is listed as changed. */
  changedInRound = -1;

  constructor(
    readonly engine: Engine,
    readonly number: number,
    readonly queue: TaskQueue,
    readonly placement: Placement,
    /** When its running attempt began. */
    public startedMs: number,
  ) {}
}
