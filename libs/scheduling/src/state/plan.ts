import type { Attempt, Engine, Group, HeldAttempt, Session, Slot, Task } from './index.ts';

export type ReportedOutcome = 'succeeded' | 'failed' | 'setup-failed' | 'lost' | 'stopped' | 'returned';
export type RecordedOutcome = Exclude<ReportedOutcome, 'returned'> | 'cancelled' | 'superseded';
export type EndState = 'succeeded' | 'failed' | 'cancelled' | 'skipped';

/** An attempt that ended without giving its task's result. */
export interface EndedAttempt<A> {
  attempt: A;
  outcome: RecordedOutcome;
  /** When its slot began on it, or undefined if it was spare. */
  startedMs: number | undefined;
  report: AttemptReport | undefined;
}

export interface TaskResult<T, A> {
  task: T;
  state: EndState;
  error: string;
  /** The attempt that gave the result and its report, unless the scheduler itself ended the task. */
  attempt: A | undefined;
  report: AttemptReport | undefined;
  /** The `detail` of the answer, if the result is that of the task that it had handed over to. */
  inherited?: unknown;
}

/**
 * All that was decided since the last round. It is to be committed whole, and only then acted on. An engine must get
 * its assignments before its recalls and stops, which may concern them.
 */
export class Plan<S = Session, T = Task, A = Attempt, L = Slot, E = Engine> {
  /** In the order in which their slots are to run them. */
  readonly assignments: A[] = [];
  readonly recalls: L[] = [];
  readonly stops: A[] = [];
  readonly syncs: { engine: E; hash: string }[] = [];
  /** What an engine that has connected holds and should not. */
  readonly discards = new Map<E, HeldAttempt[]>();

  readonly results: TaskResult<T, A>[] = [];
  readonly endedAttempts: EndedAttempt<A>[] = [];
  /** The slots of an engine that is gone come before those of a new one with its name. */
  readonly changedSlots: L[] = [];
  readonly changedSessions = new Set<S>();
  readonly changedEngines = new Set<E>();
  readonly changedGroups = new Set<Readonly<Group>>();
  /** The names whose place on a session's black- or greylist changed. */
  readonly changedListings = new Map<S, Set<string>>();
  /** By name: whether the engine is now under quarantine. */
  readonly quarantines = new Map<string, boolean>();

  copies = 0;
  retries = 0;
  preemptions = 0;
  /** True if the round stopped at its budget, and another should follow at once. */
  more = false;
}

export interface AttemptReport {
  outcome: ReportedOutcome;
  durationMs: number;
  error: string;
  /** Of a failure that is not to be retried. With `input`, it says nothing of the engine either. */
  final?: 'input' | 'exit-code';
  /** Of a success: the index of the task whose result is to be this one's. */
  handedTo?: number;
  /** Of one that is returned: why its engine cannot host the session's functions. */
  unfit?: string;
  /** The caller's own, such as the value. It comes back with the plan. */
  detail: unknown;
}

export function plainReport(outcome: ReportedOutcome, error = ''): AttemptReport {
  return { outcome, durationMs: 0, error, detail: undefined };
}

export function blamesEngine({ outcome, final }: AttemptReport): boolean {
  return outcome === 'failed' && final !== 'input';
}
