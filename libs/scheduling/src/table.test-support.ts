/** A pool on a table: tests lay out engines and sessions, and end attempts by hand. */
import { Scheduler } from './index.ts';

export const SETTINGS = {
  policy: 'usage',
  weights: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
  shareByOwner: false,
  halfLifeMs: 600_000,
  slaGroups: new Map(),
  preemptionDelayMs: 10_000,
  schemes: new Map(),
  limits: new Map(),
  tiers: [],
  engineGroups: [],
  greylistAffinity: -5,
  quarantine: { enabled: true, failures: 5, sessions: 3, periodMs: 300_000 },
  rescheduler: {
    pollPeriodMs: 5000,
    strategyEffectivePercent: 50,
    rescheduleFirst: false,
    percentCompleted: { enabled: false, remainingTaskPercent: 5 },
    average: { enabled: false, limit: 3 },
    standardDev: { enabled: false, limit: 2 },
  },
};

const OPTIONS = {
  maxLostAttempts: 10,
  retryBackoffMs: 0,
  engineBlacklisting: false,
  failuresBeforeBlacklist: 0,
  engineGreylisting: false,
  redundantRescheduling: false,
  maxReschedules: 3,
  cancelRedundant: false,
  urgent: false,
  selection: 'default',
  taskAffinityWaitMs: 5000,
  onFailure: 'continue',
  maxFailures: 1,
};

const SHAPE = {
  kind: 'function',
  require: [],
  prefer: [],
  slots: 1,
  resources: [],
  limits: [],
  queueJump: false,
  ahead: [],
};
/** Too long for a session to earn spare tasks. */
const LONG_MS = 1000;

export const equal = (property, value) => ({ property, op: 'equal', value });

export class Table {
  nowMs = 0;
  facts = new Map();
  results = [];
  plan;

  constructor(settings = {}) {
    this.scheduler = new Scheduler({ ...SETTINGS, ...settings });
    // Private, and only looked at.
    this.pool = this.scheduler.pool;
    this.draws = 0;
  }

  apply(kind, details) {
    this.scheduler.apply({ kind, ...details });
  }

  configure(settings) {
    this.apply('configured', { settings: { ...this.pool.settings, ...settings } });
  }

  engine(name, slots = 1, properties = {}) {
    const spec = {
      name,
      slots,
      properties: new Map(Object.entries({ name, slots, ...properties })),
      draining: false,
      cached: [],
    };
    this.apply('engine-added', { spec });
    const engine = this.scheduler.engines().get(name);
    this.apply('engine-connected', { engine, spec, held: [] });
    return engine;
  }

  session(
    id,
    tasks,
    { priority = 5, owner = 'ann', require = [], prefer = [], ahead = [], module = id, shape, ...options } = {},
  ) {
    const environment = { id: `${module} ${id}`, module };
    const spec = {
      id,
      key: this.facts.size + 1,
      owner,
      require,
      prefer,
      ahead,
      environment,
      options: { ...OPTIONS, ...options },
    };
    this.apply('session-added', { spec });
    const session = this.scheduler.sessions().get(id);
    this.facts.set(session, { total: 0, closed: false, cancelled: false, paused: false, priority });
    this.tasks(session, tasks, shape);
    return session;
  }

  tasks(session, count, { tag, ...shape } = {}) {
    const { total } = session;
    const same = (queue) => JSON.stringify(queue.shape) === JSON.stringify({ ...SHAPE, ...shape });
    if (!session.allQueues.some(same)) this.apply('queue-added', { session, shape: { ...SHAPE, ...shape } });
    const queue = session.allQueues.find(same);
    this.update(session, { total: total + count });
    const tasks = Array.from({ length: count }, (_, i) => ({ index: total + i, bytes: 10, tag }));
    this.apply('tasks-loaded', { queue, tasks, hasBacklog: false });
    return queue;
  }

  update(session, change) {
    this.apply('session-updated', { session, facts: Object.assign(this.facts.get(session), change) });
  }

  /** Plans a round, and returns what it assigned as "session/index@engine". */
  round(afterMs = 0) {
    const random = () => (++this.draws * 0.618_033_988_75 + Math.sin(this.draws) ** 2) % 1;
    this.plan = this.scheduler.plan((this.nowMs += afterMs), random);
    this.results.push(...this.plan.results);
    return this.plan.assignments.map(labelOf);
  }

  /** Plans a round, and returns the engines that it assigned to. */
  placed(afterMs = 0) {
    return this.round(afterMs).map((label) => label.split('@')[1]);
  }

  /** Plans a round at each step until a time has passed, and returns all that they assigned. */
  wait(totalMs, stepMs = 250) {
    this.stops = [];
    return Array.from({ length: totalMs / stepMs }, () => {
      const assigned = this.round(stepMs);
      this.stops.push(...this.plan.stops.map(labelOf));
      return assigned;
    }).flat();
  }

  get attempts() {
    return [...this.pool.fleet.engines.values()].flatMap(({ busy }) => busy.flatMap(({ attempts }) => attempts));
  }

  /** Ends the attempts whose label holds `which`. */
  end(which, outcome = 'succeeded', durationMs = LONG_MS) {
    const pattern = new RegExp(`${which.startsWith('@') ? '' : '^'}${which}\\b`);
    const found = this.attempts.filter((attempt) => pattern.test(labelOf(attempt)));
    if (found.length === 0) throw new Error(`nothing like ${which} is out`);
    for (const attempt of outcome === 'returned' ? found.reverse() : found) {
      this.scheduler.apply(
        { kind: 'attempt-ended', attempt, report: { outcome, durationMs, error: 'boom' } },
        this.nowMs,
      );
    }
  }

  /** Slots in use, by session. */
  get slots() {
    const using = [...this.pool.sessions.values()].filter(({ slots }) => slots.length > 0);
    return Object.fromEntries(using.map(({ spec, slots }) => [spec.id, slots.length]));
  }

  /** Runs equal tasks back to back for a time, and returns how many each session finished. */
  churn(totalMs, taskMs) {
    const before = this.results.length;
    this.round();
    for (let ms = 0; ms < totalMs; ms += taskMs) {
      this.nowMs += taskMs;
      this.end('', 'succeeded', LONG_MS);
      this.round();
    }
    const counts = {};
    for (const { task } of this.results.slice(before))
      counts[task.queue.session.spec.id] = (counts[task.queue.session.spec.id] ?? 0) + 1;
    return counts;
  }

  /** Why a session's first queue waits, as counts of engines by kind of refusal. */
  refusals(session) {
    const { refusals } = this.scheduler.explainQueue(session.allQueues[0]);
    return Object.fromEntries(refusals.map(({ refusal, engines }) => [refusal.kind, engines]));
  }
}

export function labelOf({ task, slot }) {
  return `${task.queue.session.spec.id}/${task.index}@${slot.engine.name}`;
}
