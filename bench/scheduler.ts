import { optionsFrom, poolSettingsFrom, shapeFrom } from '@gridloom/admission';
import * as scheduling from '@gridloom/scheduling';
import { seededRandom } from '@gridloom/simulation';
import { type Benchmark, median } from './figures.ts';

const FULL = { engines: 10_000, classes: 50, sessions: 1000, waiting: 1_000_000 };
const SLOTS = 4;
const PLACEMENTS = 400_000;
const RUNS = 3;
/** Too long to earn spare tasks, so that every placement chooses a session and an engine. */
const DONE: scheduling.AttemptReport = { outcome: 'succeeded', durationMs: 1000, error: '', detail: undefined };

/** Each session may use from a fifth to all of the classes, and prefers one. Every tenth condition is CEL. */
function conditionsOf(session: number, classes: number): Pick<scheduling.SessionSpec, 'require' | 'prefer'> {
  const width = Math.ceil((classes * (1 + (session % 5))) / 5);
  const first = (session * 7) % classes;
  const racks = Array.from({ length: width }, (_, i) => (first + i) % classes);
  const inRacks = session % 10 === 0 ? { cel: `engine.rack in [${racks.join()}]` } : { property: 'rack', op: 'in' as const, value: racks };
  return {
    require: [inRacks, { property: 'memoryMb', op: 'greaterOrEqual', value: 4096 }],
    prefer: [{ condition: { property: 'rack', op: 'equal', value: first }, score: 3 }],
  };
}

class Workbench {
  private readonly pool = new scheduling.Pool(poolSettingsFrom({ tiers: 'type=blade,type=server' }));
  private readonly random = seededRandom(1);
  private readonly running: scheduling.Attempt[] = [];
  private nowMs = 0;
  longestRoundMs = 0;

  constructor(private readonly size: typeof FULL) {
    const { pool } = this;
    for (let i = 0; i < size.engines; i++) {
      const rack = i % size.classes;
      const properties = new Map(Object.entries({ name: `engine-${i}`, rack, type: ['blade', 'server', 'desktop'][rack % 3] ?? '', memoryMb: 8192 + i }));
      const spec = { name: `engine-${i}`, slots: SLOTS, properties, draining: false, libraries: [] };
      scheduling.connectEngine(pool, scheduling.addEngine(pool, spec), spec, []);
    }
    for (let key = 0; key < size.sessions; key++) {
      const id = `session-${key}`;
      const options = { ...optionsFrom(), engineGreylisting: true };
      const spec = { id, key, owner: 'user', options, environment: { id, module: id }, ...conditionsOf(key, size.classes) };
      const session = scheduling.addSession(pool, spec);
      this.addTasks(scheduling.addQueue(pool, session, shapeFrom(false)), size.waiting / size.sessions + 100);
    }
    if (pool.fleet.classes.size !== size.classes) throw new Error(`there are ${pool.fleet.classes.size} classes`);
  }

  /** Fills the empty grid, and then ends attempts at random and places new ones. Returns placements a second. */
  run(): number {
    const startedMs = performance.now();
    let placed = 0;
    while (placed < PLACEMENTS) {
      const roundStartedMs = performance.now();
      const plan = scheduling.planRound(this.pool, (this.nowMs += 10), this.random);
      this.longestRoundMs = Math.max(this.longestRoundMs, performance.now() - roundStartedMs);
      for (const { attempts, slot } of plan.assignments) {
        this.running.push(...attempts);
        placed += attempts.length;
        // The backlog stays at its full size throughout.
        if (slot.queue.waiting < this.size.waiting / this.size.sessions) this.addTasks(slot.queue, 100);
      }
      if (!plan.more) this.endSome(1000);
    }
    return (1000 * placed) / (performance.now() - startedMs);
  }

  private addTasks(queue: scheduling.TaskQueue, count: number): void {
    const { session } = queue;
    const specs = Array.from({ length: count }, (_, i) => ({ index: session.total + i, bytes: 16 }));
    const facts = { total: session.total + count, closed: false, cancelled: false, paused: false, priority: 1 + (session.key % 10) };
    scheduling.updateSession(this.pool, session, facts);
    scheduling.addTasks(this.pool, queue, specs, true);
  }

  private endSome(count: number): void {
    const { running } = this;
    for (let i = 0; i < count; i++) {
      const at = Math.floor(this.random() * running.length);
      scheduling.endAttempt(this.pool, running[at] as scheduling.Attempt, DONE);
      running[at] = running.at(-1) as scheduling.Attempt;
      running.pop();
    }
  }
}

export const scheduler: Benchmark = {
  name: 'scheduler',
  description: 'the library alone, with 10,000 engines in 50 classes, 1,000 sessions with conditions and a million waiting tasks',
  run() {
    const tenth = Object.fromEntries(Object.entries(FULL).map(([name, count]) => [name, count / 10])) as typeof FULL;
    new Workbench(tenth).run();
    const [small, full, rounds] = [[], [], []] as [number[], number[], number[]];
    for (let run = 0; run < RUNS; run++) {
      small.push(new Workbench(tenth).run());
      const workbench = new Workbench(FULL);
      full.push(workbench.run());
      rounds.push(workbench.longestRoundMs);
    }
    return Promise.resolve({
      figures: [
        { name: 'a tenth of the size', unit: 'placements/s', values: small },
        { name: 'the full size', unit: 'placements/s', values: full },
      ],
      checks: [
        { name: 'placements a second', value: median(full), atLeast: 200_000 },
        { name: 'the longest round of all runs, in ms', value: Math.max(...rounds), atMost: 50 },
        { name: 'cost of a placement, full / tenth', value: median(small) / median(full), atMost: 2 },
      ],
    });
  },
};
