import { isInstalled, startRedis, TestGrid } from '@gridloom/harness';
import { type Benchmark, type Check, type Figure, median } from './figures.ts';
import { startBullmq } from './peers/bullmq.ts';
import { NO_DASK, startDask } from './peers/dask.ts';
import { gridloomPeer } from './peers/gridloom.ts';
import { measure, type Peer } from './peers/peer.ts';
import { preparePythonPeers } from './peers/python.ts';
import { measureRay } from './peers/ray.ts';

const WORKERS = 2;
const TASKS = 50_000;
/** Dask's rate falls with the size of a map, so it gets a small one. */
const DASK_TASKS = 2000;
const RAY_TASKS = 5000;
const WARM_UP_TASKS = 100_000;
const RUNS = 5;

const [PLAIN, POLICIES, FAR, BULLMQ, DASK, RAY] = [
  'Gridloom',
  'with tiers, conditions and greylisting',
  'with its engine on a far broker',
  'BullMQ on Redis',
  'Dask',
  'Ray',
];

async function withPolicies(): Promise<Peer> {
  const grid = await TestGrid.start({ slots: WORKERS, env: { GRIDLOOM_PROPERTIES: 'type=blade,zone=a' } });
  await grid.setPool('default', { tiers: 'type=blade,type=server' });
  return gridloomPeer(grid, {
    options: { engineGreylisting: true, engineBlacklisting: true },
    require: [{ property: 'type', op: 'in', value: ['blade', 'server'] }, { cel: 'engine.memoryMb >= 256' }],
    prefer: [{ property: 'zone', op: 'equal', value: 'a', score: 3 }],
  });
}

async function overRedis(): Promise<Peer> {
  const grid = await TestGrid.start({ brokers: 2, engines: 0, env: { REDIS_URL: (await startRedis()).url } });
  await grid.addEngine('far', { slots: WORKERS, join: grid.connection.brokers[1 - (await grid.schedulerOf())] });
  return gridloomPeer(grid);
}

export const throughput: Benchmark = {
  name: 'throughput',
  description: `${TASKS} tiny function tasks on ${WORKERS} worker processes, first submit to last result`,
  async run() {
    const peers = new Map([
      [PLAIN, await gridloomPeer(await TestGrid.start({ slots: WORKERS }))],
      [POLICIES, await withPolicies()],
    ]);
    const skipped: string[] = [];
    if (isInstalled('redis-server')) peers.set(FAR, await overRedis()).set(BULLMQ, await startBullmq(WORKERS));
    else skipped.push(`${BULLMQ}, and the far broker: redis-server is not installed`);

    const figures: Figure[] = [...peers.keys()].map((name) => ({ name, unit: 'tasks/s', values: [] }));
    for (const peer of peers.values()) await measure(peer, WARM_UP_TASKS);
    // They take turns, so that a change in the machine's mood falls on all.
    for (let run = 0; run < RUNS; run++)
      for (const { name, values } of figures) values.push(await measure(peers.get(name) as Peer, TASKS));
    for (const peer of peers.values()) await peer.close();

    // Dask is busy even when idle, and would slow the others.
    const dask = startDask();
    if (dask)
      figures.push({
        name: DASK,
        unit: 'tasks/s',
        values: (await dask.time(DASK_TASKS, 4)).slice(1).map((ms) => (1000 * DASK_TASKS) / ms),
      });
    else skipped.push(NO_DASK);
    await dask?.close();
    const obstacle = preparePythonPeers();
    if (obstacle === undefined) figures.push({ name: RAY, unit: 'tasks/s', values: await measureRay(RAY_TASKS, 3) });
    else skipped.push(`${RAY}: ${obstacle}`);

    const rateOf = (name: string): number => median(figures.find((figure) => figure.name === name)?.values ?? []);
    const checks: Check[] = [
      { name: 'Gridloom / BullMQ', value: rateOf(PLAIN) / rateOf(BULLMQ), atLeast: 6 },
      { name: 'Gridloom / Ray', value: rateOf(PLAIN) / rateOf(RAY), atLeast: 1 },
      { name: 'Gridloom / Dask', value: rateOf(PLAIN) / rateOf(DASK), atLeast: 40 },
      { name: 'far broker / BullMQ', value: rateOf(FAR) / rateOf(BULLMQ), atLeast: 2.5 },
      { name: 'with policies / plain', value: rateOf(POLICIES) / rateOf(PLAIN), atLeast: 0.85 },
    ];
    return { figures, checks: checks.filter(({ value }) => !Number.isNaN(value)), skipped };
  },
};
