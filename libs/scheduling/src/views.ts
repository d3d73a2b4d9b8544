/** What callers see of the scheduler's sessions, tasks and engines. They are live, and only events change them. */
import type { Attempt, Engine, Plan, Session, Slot, Task, TaskQueue } from './state/index.ts';
import type { IndexTable } from './structures/index-table.ts';
import type { Intervals } from './structures/intervals.ts';
import type { Statistics } from './structures/statistics.ts';

type Shown<Whole, Keys extends keyof Whole> = { readonly [Key in Keys]: Readonly<Whole[Key]> };
type Counted = { readonly size: number };
type SessionFields =
  'spec' | 'key' | 'options' | 'priority' | 'total' | 'counts' | 'endedTasks' | 'start' | 'abandoned';
type SessionStates = 'paused' | 'wasPaused' | 'frozen' | 'closed' | 'done' | 'ended';
type EngineFields = 'name' | 'slots' | 'freeSlots' | 'running' | 'connected' | 'draining' | 'standing' | 'inService';

export interface SessionView extends Shown<Session, SessionFields | SessionStates> {
  readonly statistics: Shown<Statistics, 'count' | 'meanMs' | 'squares' | 'deviationMs'>;
  readonly tasks: Pick<IndexTable<TaskView>, 'get' | 'values'>;
  readonly allQueues: readonly QueueView[];
  readonly slots: readonly SlotView[];
  readonly leftovers: Counted;
  readonly lingering: Counted;
  readonly handovers?: { readonly waiting: ReadonlyMap<number, Iterable<TaskView>>; readonly due: ReadonlySet<number> };
  readonly flow?: {
    readonly frontier: number;
    ended: Pick<Intervals, 'has' | 'firstGap'>;
    barriers: readonly unknown[];
  };
}

export interface QueueView extends Shown<
  TaskQueue,
  'shape' | 'waiting' | 'held' | 'runningSlots' | 'order' | 'hasBacklog'
> {
  readonly session: SessionView;
  readonly copies: Counted;
  readonly requirements: Record<'required' | 'preferred', readonly unknown[]>;
  peek(): TaskView | undefined;
}

export interface TaskView extends Shown<Task, 'index' | 'state' | 'lastAttempt'> {
  readonly queue: QueueView;
  readonly attempts: readonly AttemptView[];
  readonly particulars: {
    readonly failures: number;
    readonly returned: boolean;
    readonly handedTo: number | undefined;
  };
}

export interface AttemptView extends Shown<Attempt, 'number' | 'placement'> {
  readonly task: TaskView;
  readonly slot: SlotView;
}

export interface SlotView extends Shown<Slot, 'number' | 'startedMs'> {
  readonly engine: EngineView;
  readonly queue: QueueView;
  readonly attempts: readonly AttemptView[];
  readonly first: AttemptView | undefined;
  readonly settingUp: AttemptView | undefined;
}

export interface EngineView extends Shown<Engine, EngineFields | 'group' | 'groupName'> {
  readonly engineClass: { readonly tier: number };
}

export type PlanView = Readonly<Plan<SessionView, TaskView, AttemptView, SlotView, EngineView>>;

/** Cuts a plan's assignments wherever the slot changes. */
export function* runsBySlot(assignments: AttemptView[]): Generator<[SlotView, AttemptView[]]> {
  for (let start = 0, end = 1; start < assignments.length; end++) {
    const { slot } = assignments[start] as AttemptView;
    if (assignments[end]?.slot === slot) continue;
    yield [slot, assignments.slice(start, end)];
    start = end;
  }
}
