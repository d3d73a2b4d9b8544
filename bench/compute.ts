import { isDeepStrictEqual } from 'node:util';
import { connect } from 'gridloom';
import { TestGrid } from '@gridloom/harness';
import { type Benchmark, median, numbers, timeMs } from './figures.ts';
import { requireDurability } from './peers/gridloom.ts';
import { startBarePool } from './peers/pool.ts';
import task from './tasks/compute.mjs';

const WORKERS = 2;
const TASK_MS = 2;
const TASKS = 2000;
const CHUNK = 20;
const WARM_UP_RUNS = 2;
const RUNS = 5;

/** How many steps take a task's time on one core that has nothing else to do. */
function stepsPerTask(): number {
  const steps = 2_000_000;
  const times = numbers(20).map((seed) => {
    const startedMs = performance.now();
    task({ seed, steps });
    return performance.now() - startedMs;
  });
  return Math.round((TASK_MS * steps) / Math.min(...times));
}

export const compute: Benchmark = {
  name: 'compute',
  description: `${TASKS} tasks that compute for ${TASK_MS} ms, on ${WORKERS} worker processes`,
  async run() {
    const steps = stepsPerTask();
    const inputs = numbers(TASKS).map((seed) => ({ seed, steps }));
    const grid = await TestGrid.start({ slots: WORKERS });
    await requireDurability(grid);
    const client = await connect({ data: grid.data });
    const session = await client.openSession({ module: new URL('tasks/compute.mjs', import.meta.url) });
    const [single, chunked] = [startBarePool(WORKERS, 1), startBarePool(WORKERS, CHUNK)];
    const systems = [
      { name: 'Gridloom', runner: session },
      { name: 'a bare pool, a task at a time', runner: single },
      { name: `a bare pool, ${CHUNK} at a time`, runner: chunked },
    ].map((system) => ({ ...system, values: [] as number[] }));

    const expected = await chunked.map(inputs);
    await single.map(inputs);
    for (let run = 0; run < WARM_UP_RUNS; run++) await session.map(inputs);
    for (let run = 0; run < RUNS; run++) {
      for (const { name, runner, values } of systems) {
        let results: unknown;
        values.push((1000 * TASKS) / (await timeMs(async () => (results = await runner.map(inputs)))));
        if (!isDeepStrictEqual(results, expected)) throw new Error(`${name} gave other results`);
      }
    }
    single.close();
    chunked.close();
    await client.close();
    const [ours = NaN, ...pools] = systems.map(({ values }) => median(values));
    return {
      figures: systems.map(({ name, values }) => ({ name, unit: 'tasks/s', values })),
      checks: [{ name: 'Gridloom / the quicker pool', value: ours / Math.max(...pools), atLeast: 0.9 }],
    };
  },
};
