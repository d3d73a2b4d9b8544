import { connect, type Grid } from 'gridloom';
import { TestGrid, until } from '@gridloom/harness';
import { type Benchmark, type Check, type Figure, median, numbers, percentile, timeMs } from './figures.ts';
import { NO_DASK, startDask } from './peers/dask.ts';
import { requireDurability, SQUARE } from './peers/gridloom.ts';

const WARM_UP_TRIPS = 1000;
const TRIPS = 500;
const NEWCOMERS = 20;

/** From the opening of a new session's first map to its result, while another keeps every slot full. */
async function newcomersMs(client: Grid): Promise<number[]> {
  const module = new URL('tasks/sleep.mjs', import.meta.url);
  const flood = await client.openSession({ module });
  await flood.submit(numbers(100_000).map(() => 2));
  await until(async () => (await flood.status()).counts.succeeded > 500);
  const times: number[] = [];
  for (let at = 0; at < NEWCOMERS; at++) {
    const session = await client.openSession({ module });
    times.push(await timeMs(() => session.map([0])));
    await session.close();
  }
  if ((await flood.cancel()).counts.cancelled === 0) throw new Error('the flood ended too soon');
  return times;
}

const firstHundred = (times: number[]): number => median(times.slice(0, 100));

function summary(name: string, times: number[]): Figure[] {
  return [
    { name: `${name}, median`, unit: 'ms', values: [median(times)] },
    { name: `${name}, 99th percentile`, unit: 'ms', values: [percentile(times, 99)] },
  ];
}

export const latency: Benchmark = {
  name: 'latency',
  description: `one task at a time on an idle grid, ${TRIPS} times after ${WARM_UP_TRIPS}; and a new session beside a flood`,
  async run() {
    const grid = await TestGrid.start({ slots: 2 });
    await requireDurability(grid);
    const client = await connect({ data: grid.data });
    const session = await client.openSession({ module: SQUARE });
    const all: number[] = [];
    for (let trip = 0; trip < WARM_UP_TRIPS + TRIPS; trip++) all.push(await timeMs(() => session.map([trip])));
    const [ours, newcomers] = [all.slice(-TRIPS), await newcomersMs(client)];
    await client.close();
    await grid.stop();

    const figures = [
      ...summary('Gridloom', ours),
      { name: 'its first 100 trips, median', unit: 'ms', values: [firstHundred(all)] },
      { name: "a newcomer's first task", unit: 'ms', values: newcomers },
    ];
    const checks: Check[] = [{ name: 'a newcomer, in ms', value: median(newcomers), atMost: 100 }];
    const dask = startDask();
    if (!dask) return { figures, checks, skipped: [NO_DASK] };
    const allOfTheirs = await dask.time(1, WARM_UP_TRIPS + TRIPS);
    const theirs = allOfTheirs.slice(-TRIPS);
    await dask.close();
    checks.push(
      { name: 'median / Dask', value: median(ours) / median(theirs), atMost: 0.5 },
      { name: '99th percentile / Dask', value: percentile(ours, 99) / percentile(theirs, 99), atMost: 1 },
      { name: 'the first 100 / Dask', value: firstHundred(all) / firstHundred(allOfTheirs), atMost: 1 },
    );
    return {
      figures: [
        ...figures,
        ...summary('Dask', theirs),
        { name: "Dask's first 100 trips, median", unit: 'ms', values: [firstHundred(allOfTheirs)] },
      ],
      checks,
    };
  },
};
