import type { Engine } from './engines/engine.ts';
import type { Group } from './engines/groups.ts';
import type { AttemptReport } from './placement/attempt-ends.ts';
import type { Session } from './sessions/session.ts';
import type { Attempt, Slot, Task } from './sessions/task.ts';

export type ReportedOutcome = 'succeeded' | 'failed' | 'setup-failed' | 'lost' | 'stopped' | 'returned';
export type RecordedOutcome = Exclude<ReportedOutcome, 'returned'> | 'cancelled' | 'superseded';
export type EndState = 'succeeded' | 'failed' | 'cancelled' | 'skipped';

/** An attempt that ended without giving its task's result. */
export interface EndedAttempt {
  attempt: Attempt;
  outcome: RecordedOutcome;
  /** When its slot began on it, or undefined if it was spare. */
  startedMs: number | undefined;
  report: AttemptReport | undefined;
}

export interface TaskResult {
  task: Task;
  state: EndState;
  error: string;
  /** The attempt that gave the result and its report, unless the scheduler itself ended the task. */
  attempt: Attempt | undefined;
  report: AttemptReport | undefined;
}

/**
 * All that was decided since the last round. It is to be committed whole, and only then acted on. An engine must get
 * its assignments before its recalls and stops, which may concern them.
 */
export class Plan {
  /** In the order in which their slots are to run them. */
  readonly assignments: Attempt[] = [];
  readonly recalls: Slot[] = [];
  readonly stops: Attempt[] = [];
  readonly syncs: { engine: Engine; hash: string }[] = [];

  readonly results: TaskResult[] = [];
  readonly endedAttempts: EndedAttempt[] = [];
  /** The slots of an engine that is gone come before those of a new one with its name. */
  readonly changedSlots: Slot[] = [];
  readonly changedSessions = new Set<Session>();
  readonly changedEngines = new Set<Engine>();
  readonly changedGroups = new Set<Group>();
  /** The names whose place on a session's black- or greylist changed. */
  readonly changedListings = new Map<Session, Set<string>>();
  /** By name: whether the engine is now under quarantine. */
  readonly quarantines = new Map<string, boolean>();

  copies = 0;
  retries = 0;
  preemptions = 0;
  /** True if the round stopped at its budget, and another should follow at once. */
  more = false;
}

/** Cuts a plan's assignments wherever the slot changes. */
export function* runsBySlot(assignments: Attempt[]): Generator<[Slot, Attempt[]]> {
  for (let start = 0, end = 1; start < assignments.length; end++) {
    const { slot } = assignments[start] as Attempt;
    if (assignments[end]?.slot === slot) continue;
    yield [slot, assignments.slice(start, end)];
    start = end;
  }
}
