import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { connect, type Grid, type OpenSessionOptions, type TaskResult } from 'gridloom';
import { TestGrid } from '@gridloom/harness';
import { type Benchmark, type Figure, median, numbers, timeMs } from './figures.ts';
import { requireDurability } from './peers/gridloom.ts';

const SLOTS = 2;
const TASKS = 50_000;
const RECYCLING_TASKS = 600;
/** Long enough for a host to start meanwhile. */
const SLEEP = { ms: 25, tasks: 120 };
const NODE_STARTS = 20;
const RUNS = 5;

type Options = OpenSessionOptions['options'];

const fails = (index: number): boolean => index % 10 === 9;

/** In a session of its own, from the first submission to the last result. */
async function runAll(client: Grid, options: Options, inputs: unknown[]): Promise<[TaskResult[], number]> {
  const session = await client.openSession({ module: new URL('tasks/failing.mjs', import.meta.url), options });
  const results = new Array<TaskResult>(inputs.length);
  const collect = async (): Promise<void> => {
    for await (const result of session.results()) results[result.index] = result;
  };
  const ms = await timeMs(() => Promise.all([session.submit(inputs).then(() => session.close()), collect()]));
  return [results, ms];
}

async function rateOf(client: Grid, options: Options, tasks: number, throwing: boolean): Promise<number> {
  const inputs = numbers(tasks).map((n) => (throwing && fails(n) ? -n : n));
  const [results, ms] = await runAll(client, options, inputs);
  const wrong = inputs.findIndex((n, at) =>
    n < 0 ? !results[at]?.error?.includes(`${n} is negative`) : results[at]?.value !== n * n,
  );
  if (wrong >= 0) throw new Error(`task ${wrong} gave ${JSON.stringify(results[wrong])}`);
  return (1000 * tasks) / ms;
}

/** On one slot, by the tasks' own clocks: from the end of each that threw to the start of the next. */
async function waitsForHosts(client: Grid): Promise<number[]> {
  const inputs = numbers(SLEEP.tasks).map((n) => ({ ms: SLEEP.ms, fails: fails(n) }));
  const [results] = await runAll(client, { maxRetries: 0, maxActive: 1 }, inputs);
  const spans = results
    .map(({ value, error }) => ({
      failed: !value,
      span: (value ?? JSON.parse(/\[.*?\]/.exec(error ?? '')?.[0] ?? '')) as [number, number],
    }))
    .sort((a, b) => a.span[0] - b.span[0]);
  return spans.flatMap(({ failed, span }, at) => {
    const next = spans[at + 1];
    return failed && next ? [next.span[0] - span[1]] : [];
  });
}

/** How long each of so many Node processes that do nothing takes, one after another. */
async function nodeStarts(): Promise<number[]> {
  const times: number[] = [];
  while (times.length < NODE_STARTS) times.push(await timeMs(() => once(spawn(process.execPath, ['-e', '0']), 'exit')));
  return times;
}

export const failures: Benchmark = {
  name: 'failures',
  description: `tasks of which a tenth throw, on ${SLOTS} worker processes`,
  async run() {
    const grid = await TestGrid.start({ slots: SLOTS });
    await requireDurability(grid);
    const client = await connect({ data: grid.data });
    const keeping = { keepHostOnFailure: true };
    const cases = [
      { name: 'none throws', options: keeping, throwing: false },
      { name: 'keepHostOnFailure, no retries', options: { ...keeping, maxRetries: 0 }, throwing: true },
      { name: 'keepHostOnFailure, three retries', options: keeping, throwing: true },
    ].map((each) => ({ ...each, values: [] as number[] }));
    for (let run = -1; run < RUNS; run++) {
      for (const { options, throwing, values } of cases) {
        const rate = await rateOf(client, options, TASKS, throwing);
        if (run >= 0) values.push(rate);
      }
    }

    const recycling = await rateOf(client, { maxRetries: 0 }, RECYCLING_TASKS, true);
    const waits = await waitsForHosts(client);
    await client.close();
    const starts = await nodeStarts();
    const [flat = NaN, unretried = NaN, retried = NaN] = cases.map(({ values }) => median(values));
    const figures: Figure[] = [
      ...cases.map(({ name, values }) => ({ name, unit: 'tasks/s', values })),
      { name: 'a new host for each failure', unit: 'tasks/s', values: [recycling] },
      { name: "a slot's wait after a failure", unit: 'ms', values: waits },
      { name: 'node -e 0', unit: 'ms', values: starts },
    ];
    return {
      figures,
      checks: [
        { name: 'no retries / flat', value: unretried / flat, atLeast: 0.5 },
        { name: 'three retries / flat', value: retried / flat, atLeast: 0.5 },
        { name: "a slot's wait / node -e 0", value: median(waits) / median(starts), atMost: 0.5 },
      ],
    };
  },
};
