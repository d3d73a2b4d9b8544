import { connect } from 'gridloom';
import { cpuMs, SimulatedEngine, TestGrid, treeOf } from '@gridloom/harness';
import { type Benchmark, median, numbers } from './figures.ts';
import { requireDurability, SQUARE } from './peers/gridloom.ts';

const [ENGINES, SLOTS_EACH] = [625, 16];
const SLOTS = ENGINES * SLOTS_EACH;
/** Equal tasks would end together, and so share their messages. */
const TASK_MS = { least: 500, most: 1500 };
const WARM_UP_MS = 15_000;
const WINDOW_MS = 10_000;
const WINDOWS = 3;
/** So that no slot runs out of work before the last window ends. */
const TASKS = (SLOTS * (WARM_UP_MS + WINDOWS * WINDOW_MS)) / 1000 + 2 * SLOTS;

export const slots: Benchmark = {
  name: 'slots',
  description: `${SLOTS} slots of ${ENGINES} simulated engines, with tasks of ${TASK_MS.least} to ${TASK_MS.most} ms`,
  async run() {
    const grid = await TestGrid.start({ engines: 0 });
    await requireDurability(grid);
    const { brokers, token, pids } = grid.connection;
    const busyMs = numbers(WINDOWS).map(() => 0);
    let firstMs = Infinity;
    const timed = (beganMs: number, endedMs: number): void =>
      busyMs.forEach((sum, at) => {
        const opensMs = firstMs + at * WINDOW_MS;
        busyMs[at] = sum + Math.max(0, Math.min(endedMs, opensMs + WINDOW_MS) - Math.max(beganMs, opensMs));
      });
    const engines: SimulatedEngine[] = [];
    for (const n of numbers(ENGINES)) {
      engines.push(new SimulatedEngine(brokers.join(), token, `simulated-${n}`, { slots: SLOTS_EACH, timed }));
      if (n % 100 === 99 || n === ENGINES - 1) await Promise.all(engines.map(({ ready }) => ready));
    }

    const client = await connect({ data: grid.data });
    const session = await client.openSession({ module: SQUARE });
    const inputs = numbers(TASKS).map(() => Math.round(TASK_MS.least + Math.random() * (TASK_MS.most - TASK_MS.least)));
    const used = (): number[] =>
      [pids.brokers, treeOf(pids.postgres ?? 0), [process.pid]].map((some) =>
        some.reduce((sum, pid) => sum + cpuMs(pid), 0),
      );
    const before = used();
    firstMs = performance.now() + WARM_UP_MS;
    const values = await session.map(inputs);
    const microseconds = used().map((ms, at) => (1000 * (ms - (before[at] ?? 0))) / TASKS);
    if (inputs.some((input, at) => values[at] !== input)) throw new Error('a task gave a wrong value');
    const failure = engines.find((engine) => engine.failure)?.failure;
    if (failure) throw failure;
    await Promise.all([client.close(), ...engines.map((engine) => engine.leave())]);

    const shares = busyMs.map((ms) => (100 * ms) / (SLOTS * WINDOW_MS));
    return {
      figures: [
        { name: 'slots in tasks', unit: '%', values: shares },
        ...['the broker', 'Postgres', 'the simulated engines and the client'].map((name, at) => ({
          name,
          unit: 'µs of a core for each task',
          values: microseconds.slice(at, at + 1),
        })),
      ],
      checks: [{ name: 'busy, in percent', value: median(shares), atLeast: 95 }],
    };
  },
};
