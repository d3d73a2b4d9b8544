/** One measurement of the scheduling library, in a process of its own. Its argument divides the full size. */
import { optionsFrom, poolSettingsFrom, shapeFrom } from '@gridloom/admission';
import * as scheduling from '@gridloom/scheduling';
import { seededRandom } from '@gridloom/simulation';

export interface SchedulerRun {
  placements: number;
  /** In planning rounds, and in ending attempts. */
  planningMs: number;
  endingMs: number;
  longestRoundMs: number;
}

const FULL = { engines: 10_000, sessions: 1000, waiting: 1_000_000 };
const CLASSES = 50;
const SLOTS = 4;
/** The part of the running tasks that ends between two rounds. */
const ENDING = 1 / 40;
/** Too long to earn spare tasks, so that every placement chooses a session and an engine. */
const DONE: scheduling.AttemptReport = { outcome: 'succeeded', durationMs: 1000, error: '', detail: undefined };

/** Each session may use from a fifth to all of the classes, and prefers one. Every tenth condition is CEL. */
function conditionsOf(session: number): Pick<scheduling.SessionSpec, 'require' | 'prefer'> {
  const first = (session * 7) % CLASSES;
  const racks = Array.from({ length: (CLASSES * (1 + (session % 5))) / 5 }, (_, i) => (first + i) % CLASSES);
  const inRacks =
    session % 10 === 0
      ? { cel: `engine.rack in [${racks.join()}]` }
      : { property: 'rack', op: 'in' as const, value: racks };
  return {
    require: [inRacks, { property: 'memoryMb', op: 'greaterOrEqual', value: 4096 }],
    prefer: [{ condition: { property: 'rack', op: 'equal', value: first }, score: 3 }],
  };
}

class Workbench {
  private readonly scheduler = new scheduling.Scheduler(poolSettingsFrom({ tiers: 'type=blade,type=server' }));
  private readonly random = seededRandom(1);
  private readonly running: scheduling.AttemptView[] = [];
  /** By session key: how many tasks the library has been given. */
  private readonly loaded: number[] = [];

  constructor(divisor: number) {
    const { scheduler } = this;
    for (let i = 0; i < FULL.engines / divisor; i++) {
      const [name, rack] = [`engine-${i}`, i % CLASSES];
      const type = ['blade', 'server', 'desktop'][rack % 3] ?? '';
      const spec = {
        name,
        slots: SLOTS,
        properties: new Map(Object.entries({ name, rack, type, memoryMb: 8192 + i })),
        draining: false,
        cached: [],
      };
      scheduler.apply({ kind: 'engine-added', spec });
      const engine = scheduler.engines().get(name) as scheduling.EngineView;
      scheduler.apply({ kind: 'engine-connected', engine, spec, held: [] });
    }
    const queues = Array.from({ length: FULL.sessions / divisor }, (_, key) => {
      const id = `session-${key}`;
      const spec = {
        id,
        key,
        owner: 'user',
        options: optionsFrom(),
        environment: { id, module: id },
        ahead: [],
        ...conditionsOf(key),
      };
      scheduler.apply({ kind: 'session-added', spec });
      const session = scheduler.sessions().get(id) as scheduling.SessionView;
      scheduler.apply({ kind: 'queue-added', session, shape: shapeFrom(false) });
      return session.allQueues;
    });
    for (const queue of queues.flat()) this.load(queue);
    const { size } = new Set([...scheduler.engines().values()].map(({ engineClass }) => engineClass));
    if (size !== CLASSES) throw new Error(`there are ${size} classes`);
  }

  /** Fills the empty grid, and then ends attempts at random and places new ones. The backlog stays at its full size. */
  run(placements: number): SchedulerRun {
    const run = { placements: 0, planningMs: 0, endingMs: 0, longestRoundMs: 0 };
    while (run.placements < placements) {
      const startedMs = performance.now();
      const { assignments, more } = this.scheduler.plan(this.scheduler.nowMs() + 10, this.random);
      const roundMs = performance.now() - startedMs;
      run.planningMs += roundMs;
      run.longestRoundMs = Math.max(run.longestRoundMs, roundMs);
      run.placements += assignments.length;
      this.running.push(...assignments);
      for (const { slot } of assignments) this.load(slot.queue);
      if (!more) run.endingMs += this.endSome();
    }
    return run;
  }

  /** As the broker does, it gives the library a window of the session's backlog whenever the library asks. */
  private load(queue: scheduling.QueueView): void {
    const { session } = queue;
    const length = this.scheduler.wantedTasks(queue);
    if (length === 0) return;
    const first = this.loaded[session.key] ?? 0;
    this.loaded[session.key] = first + length;
    const total = first + length + FULL.waiting / FULL.sessions;
    const facts = { total, closed: false, cancelled: false, paused: false, priority: 1 + (session.key % 10) };
    this.scheduler.apply({ kind: 'session-updated', session, facts });
    const tasks = Array.from({ length }, (_, i) => ({ index: first + i, bytes: 16 }));
    this.scheduler.apply({ kind: 'tasks-loaded', queue, tasks, hasBacklog: true });
  }

  private endSome(): number {
    const { running } = this;
    const ending = Array.from({ length: Math.round(ENDING * running.length) }, () => {
      const at = Math.floor(this.random() * running.length);
      const attempt = running[at] as scheduling.AttemptView;
      running[at] = running.at(-1) as scheduling.AttemptView;
      running.pop();
      return attempt;
    });
    const startedMs = performance.now();
    for (const attempt of ending) this.scheduler.apply({ kind: 'attempt-ended', attempt, report: DONE });
    return performance.now() - startedMs;
  }
}

// A small run first, so that the code is compiled as it is in a broker that has been up for a second.
new Workbench(10).run(50_000);
console.log(JSON.stringify(new Workbench(Number(process.argv[2])).run(FULL.waiting)));
