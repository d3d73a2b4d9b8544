import type { Timer } from '../structures/timers.ts';
import type { Engine, Environment, TaskQueue } from './index.ts';

export interface TaskSpec {
  index: number;
  /** Its size in a message. The scheduler never looks inside a task. */
  bytes: number;
  /** Tasks with one tag prefer one engine. */
  tag?: string;
  /** What happened to it under an earlier scheduler. */
  history?: { lastAttempt: number; failures: number; losses: number };
  /** The scheduler knows only whether there is one. */
  checkpoint?: unknown;
  command?: { retryOnExitCodes: readonly number[] };
}

/** A task that was lost this often may be what kills its engines, so from then on it has a slot to itself. */
const LOSSES_BEFORE_ISOLATION = 2;

/** What few tasks have. It is apart so that the others take half the memory. */
class Particulars {
  tag: string | undefined;
  failures = 0;
  losses = 0;
  failedOn: Set<string> | undefined;
  /** True if it names the exit codes that are worth a retry. */
  retryOnExitCodes = false;
  movedFrom: string | undefined;
  checkpointed = false;
  /** True once an engine has given it back unstarted. */
  returned = false;
  hold: Hold | undefined;
  /** The index of the task that it has handed its answer to. */
  handedTo: number | undefined;
}

const ORDINARY: Readonly<Particulars> = new Particulars();

export class Task {
  readonly index: number;
  readonly bytes: number;
  /**
   * `held` is waiting outside the queue: out a back-off, for the engine that ran its tag, or for another. `blocked`
   * is waiting once more for a dependency or a barrier. One that is `handed-over` has run, and ends when another does.
   */
  state: 'waiting' | 'held' | 'blocked' | 'placed' | 'handed-over' | 'ended' = 'held';
  /** The newest that an engine holds. It has siblings only under redundant rescheduling. */
  attempt: Attempt | undefined;
  lastAttempt: number;
  /** The task behind it in its queue. */
  next: Task | undefined;
  /** For reading. `edit` gives one that can be changed. */
  particulars = ORDINARY;

  constructor(
    readonly queue: TaskQueue,
    { index, bytes, tag, history, checkpoint, command }: TaskSpec,
  ) {
    this.index = index;
    this.bytes = bytes;
    this.lastAttempt = history?.lastAttempt ?? 0;
    if (tag !== undefined) this.edit().tag = tag;
    if (command?.retryOnExitCodes.length) this.edit().retryOnExitCodes = true;
    if (checkpoint) this.edit().checkpointed = true;
    if (history) Object.assign(this.edit(), { failures: history.failures, losses: history.losses });
  }

  edit(): Particulars {
    if (this.particulars === ORDINARY) this.particulars = new Particulars();
    return this.particulars;
  }

  /** All that engines hold, oldest first. */
  get attempts(): Attempt[] {
    const attempts = [];
    for (let attempt = this.attempt; attempt; attempt = attempt.sibling) attempts.unshift(attempt);
    return attempts;
  }

  get isolated(): boolean {
    return this.particulars.losses >= LOSSES_BEFORE_ISOLATION;
  }
}

/** Why a task is, or lately was, outside its queue, and the timer that ends the wait. */
export type Hold =
  { kind: 'back-off' | 'elsewhere'; timer: Timer } | { kind: 'affinity'; timer: Timer; engine: Engine };

export interface Attempt {
  readonly task: Task;
  readonly number: number;
  readonly slot: Slot;
  readonly placement: Placement;
  /** An older attempt of the same task, and its neighbours in its slot. */
  sibling: Attempt | undefined;
  ahead: Attempt | undefined;
  behind: Attempt | undefined;
  /** Set once the engine has been told to stop it. An attempt that is written off is already on record. */
  stop: 'preempted' | 'written-off' | undefined;
}

/** Why a slot was given where it was. */
export interface Placement {
  tier: number;
  score: number;
  via: 'choice' | 'task-affinity' | 'copy' | 'unknown';
}

/**
 * A slot of an engine. While it is in use it works for one queue: its first attempt is running and the rest are spare.
 * Slots are reused and attempts are linked, because at this rate allocation and cache misses are most of the cost.
 */
export class Slot {
  first: Attempt | undefined;
  last: Attempt | undefined;
  size = 0;
  bytes = 0;
  /** When its running attempt began. */
  startedMs = 0;
  /** How much of the time since then does not count, as its command was suspended. */
  pausedMs = 0;
  /** The attempt that has said that its host is being set up, if the running one has. */
  settingUp: Attempt | undefined;
  /** True from a recall until the spare tasks are back. */
  recalling = false;
  /** True from when the engine returned spare tasks until the running one ends: more would only come back too. */
  stalled = false;
  /** The queue for which it is being emptied. */
  promisedTo: TaskQueue | undefined;
  /** The round in whose plan it is listed as changed. */
  changedInRound = -1;
  /** Its place among its session's slots, or the next in its engine's list of free ones. */
  sessionIndex = -1;
  nextFree: Slot | undefined;
  /** The environment of the host that it last used. */
  host: Environment | undefined;

  constructor(
    readonly engine: Engine,
    readonly number: number,
    /** Once it is free, this is the last one. */
    public queue: TaskQueue,
  ) {}

  get attempts(): Attempt[] {
    const attempts = [];
    for (let attempt = this.first; attempt; attempt = attempt.behind) attempts.push(attempt);
    return attempts;
  }

  /** Of the pause that its session is in. A pause suspends commands, and their clocks with them. */
  suspendedMs(nowMs: number): number {
    const { session, shape } = this.queue;
    return session.paused && shape.kind === 'command' ? nowMs - Math.max(session.pausedSinceMs, this.startedMs) : 0;
  }

  append(task: Task, number: number, placement: Placement): Attempt {
    const { last } = this;
    const attempt: Attempt = {
      task,
      number,
      slot: this,
      placement,
      sibling: task.attempt,
      ahead: last,
      behind: undefined,
      stop: undefined,
    };
    if (last) last.behind = attempt;
    else this.first = attempt;
    this.last = task.attempt = attempt;
    this.size++;
    this.bytes += task.bytes;
    return attempt;
  }

  remove(attempt: Attempt): void {
    const { task, ahead, behind, sibling } = attempt;
    if (ahead) ahead.behind = behind;
    else this.first = behind;
    if (behind) behind.ahead = ahead;
    else this.last = ahead;
    this.size--;
    this.bytes -= task.bytes;

    if (task.attempt === attempt) task.attempt = sibling;
    else for (const newer of task.attempts) if (newer.sibling === attempt) newer.sibling = sibling;
    attempt.ahead = attempt.behind = attempt.sibling = undefined;
  }
}
