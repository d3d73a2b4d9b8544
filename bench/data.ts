/** Tasks that return an incompressible input: beside BullMQ, from one size to the next, and beside Dask. */
import { randomBytes } from 'node:crypto';
import { isInstalled, TestGrid } from '@gridloom/harness';
import { type Benchmark, type Check, type Figure, median, numbers } from './figures.ts';
import { startBullmq } from './peers/bullmq.ts';
import { NO_DASK, startDask } from './peers/dask.ts';
import { gridloomPeer } from './peers/gridloom.ts';
import type { Peer } from './peers/peer.ts';
import alter from './tasks/alter.mjs';

const WORKERS = 2;
const RUNS = 3;
const [KB, MB] = [1e3, 1e6];
const ECHO = new URL('tasks/echo.mjs', import.meta.url);
const ALTER = new URL('tasks/alter.mjs', import.meta.url);

interface Load {
  bytes: number;
  tasks: number;
  /** BullMQ carries only JSON, so beside it all get text. */
  text?: boolean;
}

/** Runs a load once, and gives tasks a second. */
type Contender = (load: Load) => Promise<number>;

const sizeName = (bytes: number): string => (bytes < MB ? `${bytes / KB} kB` : `${bytes / MB} MB`);

/** Every input is new, and every result is checked once the clock has stopped. */
function contender(peer: Peer, expected: (input: string | Buffer) => string | Buffer = (input) => input): Contender {
  return async ({ bytes, tasks, text }) => {
    const inputs = numbers(tasks).map(() => (text ? randomBytes(0.75 * bytes).toString('base64') : randomBytes(bytes)));
    const startedMs = performance.now();
    const values = await peer.map(inputs);
    const seconds = (performance.now() - startedMs) / 1000;
    const wrong = inputs.findIndex((input, at) => {
      const right = expected(input);
      return typeof right === 'string' ? values[at] !== right : !right.equals(values[at] as Buffer);
    });
    if (wrong >= 0) throw new Error(`task ${wrong} of ${sizeName(bytes)} gave other bytes`);
    return tasks / seconds;
  };
}

/** They take turns, after a run each to warm up. */
async function compare(contenders: Record<string, Contender>, load: Load): Promise<Figure[]> {
  const entries = Object.entries(contenders).map(([name, run]) => ({ name, run, values: [] as number[] }));
  for (const { run } of entries) await run({ ...load, tasks: Math.ceil(load.tasks / 2) });
  for (let turn = 0; turn < RUNS; turn++) for (const { run, values } of entries) values.push(await run(load));
  return entries.map(({ name, values }) => ({ name: `${sizeName(load.bytes)}, ${name}`, unit: 'tasks/s', values }));
}

/** Each of Gridloom's two against the peer that comes after them. */
function checksOf([echoed, altered, peer]: Figure[], peerName: string): Check[] {
  return [echoed, altered].map((ours) => ({
    name: `${ours?.name ?? ''} / ${peerName}`,
    value: median(ours?.values ?? []) / median(peer?.values ?? []),
    atLeast: 1,
  }));
}

async function gridloomContenders(grid: TestGrid) {
  const [echoing, altering] = [await gridloomPeer(grid, { module: ECHO }), await gridloomPeer(grid, { module: ALTER })];
  return {
    contenders: { Gridloom: contender(echoing), 'with a byte changed': contender(altering, alter) },
    close: () => Promise.all([echoing.close(), altering.close()]),
  };
}

export const data: Benchmark = {
  name: 'data',
  description: `tasks that return incompressible text on ${WORKERS} worker processes, with all data in Postgres`,
  async run() {
    if (!isInstalled('redis-server')) return { figures: [], checks: [], skipped: ['redis-server is not installed'] };
    const ours = await gridloomContenders(await TestGrid.start({ slots: WORKERS }));
    const bullmq = await startBullmq(WORKERS, ECHO);
    const loads = [
      { bytes: KB, tasks: 10_000 },
      { bytes: 10 * KB, tasks: 4000 },
      { bytes: 100 * KB, tasks: 600 },
      { bytes: MB, tasks: 60 },
    ];
    const rows: Figure[][] = [];
    for (const load of loads)
      rows.push(await compare({ ...ours.contenders, 'BullMQ on Redis': contender(bullmq) }, { ...load, text: true }));
    await Promise.all([ours.close(), bullmq.close()]);
    return { figures: rows.flat(), checks: rows.flatMap((row) => checksOf(row, 'BullMQ')) };
  },
};

export const dataSizes: Benchmark = {
  name: 'data-sizes',
  description:
    'tasks that return random bytes with one changed, in doublings from 1 kB to 64 MB, with all data in Postgres',
  async run() {
    const peer = await gridloomPeer(await TestGrid.start({ slots: WORKERS }), { module: ALTER });
    const run = contender(peer, alter);
    const sizes = [...numbers(10).map((power) => KB * 2 ** power), ...numbers(7).map((power) => MB * 2 ** power)];
    const loads = sizes.map((bytes) => ({ bytes, tasks: Math.min(Math.max(Math.round((64 * MB) / bytes), 3), 6000) }));
    const figures: Figure[] = sizes.map((bytes) => ({ name: sizeName(bytes), unit: 'MB/s', values: [] }));
    for (const bytes of [KB, 32 * KB, 4 * MB]) await run(loads.find((load) => load.bytes === bytes) as Load);
    // Each turn has all sizes, so that a checkpoint of Postgres does not fall on every run of one.
    for (let turn = 0; turn < RUNS; turn++)
      for (const [at, load] of loads.entries()) figures[at]?.values.push(((await run(load)) * load.bytes) / MB);
    await peer.close();

    const rates = figures.map(({ values }) => median(values));
    const steps = rates.slice(1).map((rate, at) => rate / (rates[at] as number));
    const worst = steps.indexOf(Math.min(...steps));
    const name = `the worst step, to ${figures[worst + 1]?.name ?? ''}`;
    return { figures, checks: [{ name, value: steps[worst] ?? NaN, atLeast: 0.75 }] };
  },
};

export const dataFolder: Benchmark = {
  name: 'data-folder',
  description: `tasks that return random bytes on ${WORKERS} worker processes, with a folder as the blob store`,
  async run() {
    const dask = startDask();
    const ours = await gridloomContenders(
      await TestGrid.start({ slots: WORKERS, env: { GRIDLOOM_BLOB_URL: 'file:' } }),
    );
    const onDask =
      (scatter: boolean): Contender =>
      async ({ bytes, tasks }) =>
        (1000 * tasks) / ((await dask?.timeBytes({ bytes, tasks, scatter })) ?? NaN);
    const theirs = dask && { Dask: onDask(false), 'Dask, client to workers directly': onDask(true) };
    const rows: Figure[][] = [];
    for (const load of [
      { bytes: MB, tasks: 200 },
      { bytes: 20 * MB, tasks: 12 },
    ])
      rows.push(await compare({ ...ours.contenders, ...theirs }, load));
    await Promise.all([ours.close(), dask?.close()]);
    if (!dask) return { figures: rows.flat(), checks: [], skipped: [NO_DASK] };
    return { figures: rows.flat(), checks: rows.flatMap((row) => checksOf(row, 'Dask')) };
  },
};
