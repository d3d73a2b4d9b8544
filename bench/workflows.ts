import { connect, type Grid, type Session } from 'gridloom';
import { TestGrid } from '@gridloom/harness';
import { type Benchmark, median, numbers } from './figures.ts';
import { requireDurability, SQUARE } from './peers/gridloom.ts';

const MANY = 1_000_000;
const BARRIERS = 100;
const GRAPH = { tasks: 100_000, width: 10_000 };
const CHAIN = 1000;
const RUNS = 3;

/** In milliseconds, from the first submission to the last result. Each task's input is its index. */
async function timed(client: Grid, fill: (session: Session<number, number>) => Promise<unknown>): Promise<number> {
  const session = await client.openSession<number, number>({ module: SQUARE });
  const startedMs = performance.now();
  const filling = fill(session).then(() => session.close());
  for await (const { index, state, value } of session.results()) {
    if (state !== 'succeeded' || (value !== undefined && value !== index * index))
      throw new Error(`task ${index} went wrong`);
  }
  await filling;
  return performance.now() - startedMs;
}

async function withBarriers(session: Session<number, number>): Promise<void> {
  const stage = MANY / BARRIERS;
  for (let at = 0; at < BARRIERS; at++) {
    await session.submit(numbers(stage, at * (stage + 1)));
    await session.barrier();
  }
}

/** Each task waits for two of the layer before its own: the one in its place, and one scattered elsewhere. */
function parentsOf(index: number): number[] {
  const { width } = GRAPH;
  const layer = index - (index % width) - width;
  return layer < 0 ? [] : [index - width, layer + ((index * 7919) % width)];
}

async function roundTripMs(client: Grid): Promise<number> {
  const session = await client.openSession({ module: SQUARE });
  const startedMs = performance.now();
  for (let trip = 0; trip < 200; trip++) await session.map([trip]);
  const tookMs = performance.now() - startedMs;
  await session.close();
  return tookMs / 200;
}

export const workflows: Benchmark = {
  name: 'workflows',
  description: `${MANY} tasks with ${BARRIERS} barriers, a graph of ${GRAPH.tasks} and a chain of ${CHAIN}, against the same with no dependencies`,
  async run() {
    const grid = await TestGrid.start({ slots: 2 });
    await requireDurability(grid);
    const client = await connect({ data: grid.data });
    const rate = async (count: number, fill: Parameters<typeof timed>[1]): Promise<number> =>
      (1000 * count) / (await timed(client, fill));
    const flat = (count: number): Promise<number> => rate(count, (session) => session.submit(numbers(count)));
    await flat(10_000);

    const [small, graph, trip, link]: [number[], number[], number[], number[]] = [[], [], [], []];
    for (let run = 0; run < RUNS; run++) {
      small.push(await flat(GRAPH.tasks));
      graph.push(await rate(GRAPH.tasks, (session) => session.submit(numbers(GRAPH.tasks), { after: parentsOf })));
      trip.push(await roundTripMs(client));
      link.push(
        (await timed(client, (session) =>
          session.submit(numbers(CHAIN), { after: (index) => (index > 0 ? [index - 1] : []) }),
        )) / CHAIN,
      );
    }
    const [large, barriers] = [await flat(MANY), await rate(MANY, withBarriers)];
    await client.close();
    return {
      figures: [
        { name: 'a million, flat', unit: 'tasks/s', values: [large] },
        { name: 'a million with barriers', unit: 'tasks/s', values: [barriers] },
        { name: '100,000, flat', unit: 'tasks/s', values: small },
        { name: '100,000 in a graph', unit: 'tasks/s', values: graph },
        { name: 'a round trip', unit: 'ms', values: trip },
        { name: 'a link of the chain', unit: 'ms', values: link },
      ],
      checks: [
        { name: 'barriers / flat', value: barriers / large, atLeast: 0.5 },
        { name: 'graph / flat', value: median(graph) / median(small), atLeast: 0.5 },
        { name: 'link / round trip', value: median(link) / median(trip), atMost: 2 },
      ],
    };
  },
};
