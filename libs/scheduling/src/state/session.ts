import type { Condition } from '../conditions/condition.ts';
import { Heap } from '../structures/heap.ts';
import { IndexTable } from '../structures/index-table.ts';
import { Statistics } from '../structures/statistics.ts';
import type {
  Engine,
  Environment,
  Flow,
  Handovers,
  Selection,
  SelectionRule,
  Slot,
  Task,
  TaskQueue,
  WaitState,
} from './index.ts';
import { SELECTION_RULES } from './selection.ts';
import { Share } from './share.ts';

export interface Preference {
  condition: Condition;
  score: number;
}

export interface SessionOptions {
  /** Unset, it depends on the kind of task. */
  maxRetries?: number;
  maxLostAttempts: number;
  retryBackoffMs: number;
  engineBlacklisting: boolean;
  failuresBeforeBlacklist: number;
  engineGreylisting: boolean;
  redundantRescheduling: boolean;
  taskMaxTimeMs?: number;
  maxReschedules: number;
  cancelRedundant: boolean;
  maxActive?: number;
  maxEngines?: number;
  urgent: boolean;
  slaGroup?: string;
  selection: Selection;
  taskAffinityWaitMs: number;
  failOnDependencyFailure: boolean;
  onFailure: 'continue' | 'stop' | 'cancel';
  maxFailures: number;
  maxPerEngine?: number;
  bias?: number;
  startWhenClosed: boolean;
}

export interface SessionSpec {
  id: string;
  /** Rises with the time of opening. */
  key: number;
  owner: string;
  options: SessionOptions;
  require: Condition[];
  prefer: Preference[];
  /** What a host is set up with: an id for the whole, and the module's hash. */
  environment?: { id: string; module: string };
  /** The hashes of the code and data that are too large to fetch when a task arrives. */
  ahead: string[];
  /** Whether it waits for a time or for other sessions before it starts. */
  waits?: boolean;
  /** The protocol features that an engine needs for it. */
  features?: string[];
  /** The task that opened it, if one did. */
  openedBy?: { sessionId: string; index: number };
}

/** What a session has done under earlier schedulers. */
export interface SessionHistory {
  counts: Session['counts'];
  statistics: Pick<Statistics, 'count' | 'meanMs' | 'squares'>;
  usedMs: number;
  listings: { engine: string; failures: number; blacklisted: boolean }[];
  wasPaused: boolean;
  abandoned: Session['abandoned'];
}

/** What clients can change while a session runs. */
export interface SessionFacts {
  total: number;
  closed: boolean;
  cancelled: boolean;
  paused: boolean;
  priority: number;
  /** Whether another session waits for it, or for some of its tasks. */
  awaited?: boolean;
}

export interface Owner {
  readonly name: string;
  readonly sessions: Set<Session>;
  runningSlots: number;
  readonly usedLimits: Map<string, number>;
}

export class Session {
  readonly key: number;
  readonly options: SessionOptions;
  /** The options that every placement reads. Here they cost no further cache miss. */
  readonly capped: boolean;
  readonly redundant: boolean;
  readonly startWhenClosed: boolean;
  readonly selection: SelectionRule;
  priority = 0;
  paused = false;
  /** When it was paused, while it is; and whether it ever was. */
  pausedSinceMs = 0;
  wasPaused = false;
  /** True while results are being taken back. Nothing may start, or be concluded, from half of that. */
  frozen = false;
  closed = false;
  /** Whether another session waits for it or for its tasks. */
  awaited = false;
  /** Set once all that is left of it is to be cancelled or failed. */
  abandoned: { state: 'cancelled' | 'failed'; error: string } | undefined;
  /** True once all its tasks have ended. It has ended once the `lingering` engines have run its stop commands too. */
  done = false;
  readonly lingering = new Set<Engine>();
  ended = false;
  start: WaitState;
  /** Only a session that has gates has one. */
  flow: Flow | undefined;

  /** How many tasks were submitted. Only a window of them is in `tasks`. */
  total = 0;
  readonly counts = { succeeded: 0, failed: 0, cancelled: 0, skipped: 0 };
  statistics = new Statistics();
  /** By index: the loaded tasks that have not ended, or that an engine still holds. */
  readonly tasks = new IndexTable<Task>();
  /** Of those: the ones that have ended, and the ones that a retry has blocked. */
  readonly leftovers = new Set<Task>();
  readonly blocked = new Set<Task>();
  /** Only once one of its tasks has handed its answer over. */
  handovers: Handovers | undefined;

  readonly allQueues: TaskQueue[] = [];
  onlyQueue = true;
  /** The queues that have something to place, the one with the next task first. */
  readonly queues = new Heap<TaskQueue>();
  readonly slots: Slot[] = [];
  /** The round in whose plan it is listed as changed. */
  changedInRound = -1;
  /** Slots in use by engine. It is kept only if it is capped. */
  readonly engines = new Map<Engine, number>();
  readonly share: Share;
  /** How many slots are being emptied for it. */
  promised = 0;
  /** Set by a policy that has barred an engine from it by name, so that it no longer asks like its fellows. */
  barsEngines = false;

  constructor(
    readonly spec: SessionSpec,
    readonly owner: Owner,
    readonly environment: Environment | undefined,
  ) {
    this.key = spec.key;
    this.options = spec.options;
    this.capped = (spec.options.maxActive ?? spec.options.maxEngines ?? spec.options.maxPerEngine) !== undefined;
    this.start = spec.waits ? 'pending' : 'met';
    this.redundant = spec.options.redundantRescheduling;
    this.startWhenClosed = spec.options.startWhenClosed;
    this.selection = SELECTION_RULES[spec.options.selection];
    this.share = new Share(spec.id, this);
  }

  get endedTasks(): number {
    return this.counts.succeeded + this.counts.failed + this.counts.cancelled + this.counts.skipped;
  }

  get runnable(): boolean {
    return !this.paused && this.priority > 0 && this.started && !this.frozen;
  }

  get started(): boolean {
    return (this.start === 'met' && (this.closed || !this.startWhenClosed)) || this.abandoned !== undefined;
  }
}
