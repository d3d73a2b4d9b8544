import { join } from 'node:path';
import { ROOT, TestGrid } from '@gridloom/harness';
import { type Benchmark, type Figure, median, numbers } from './figures.ts';
import { startDask } from './peers/dask.ts';
import { preparePythonPeers, PythonPeer } from './peers/python.ts';
import { measureRay } from './peers/ray.ts';

const RUNS = 3;
const ARRAYS = 200;
/** Each run takes a few seconds. Dask's rate falls with the size of a map. */
const TASKS = { map: 50_000, submit: 20_000, processes: 10_000, ray: 5000, dask: 2000 };
const STOP_GRACE_MS = 200;

export const python: Benchmark = {
  name: 'python',
  description: 'Python tasks on 2 worker processes, all in one interpreter, first submit to last result',
  async run() {
    const obstacle = preparePythonPeers();
    if (obstacle !== undefined) return { figures: [], checks: [], skipped: [obstacle] };
    const figures: Figure[] = [];
    /** The first run warms up. Returns the median of the others. */
    const record = async (name: string, measure: () => Promise<number>, unit = 'tasks/s'): Promise<number> => {
      const values: number[] = [];
      for (const _ of numbers(1 + RUNS)) values.push(await measure());
      figures.push({ name, unit, values: values.slice(1) });
      return median(values.slice(1));
    };

    const grid = await TestGrid.start({ slots: 2 });
    const env = { GRIDLOOM_DATA: grid.data, PYTHONPATH: join(ROOT, 'python/src') };
    const own = new PythonPeer(new URL('peers/executors_peer.py', import.meta.url), env, 'shared');
    const map = await record('Gridloom, map', () => own.ask(['gridloom', 'map', TASKS.map]));
    const submit = await record('Gridloom, submit', () => own.ask(['gridloom', 'submit', TASKS.submit]));
    const arrays = await record('Gridloom, 1 MB arrays', () => own.ask(['gridloom', 'arrays', ARRAYS]));
    const stopMs = await record('a stopped native loop frees its slot', () => own.ask(['gridloom', 'stop', 0]), 'ms');
    await record('ProcessPoolExecutor, map', () => own.ask(['processes', 'map', TASKS.processes]));
    await record('ProcessPoolExecutor, submit', () => own.ask(['processes', 'submit', TASKS.processes]));
    await record('ProcessPoolExecutor, 1 MB arrays', () => own.ask(['processes', 'arrays', ARRAYS]));
    await own.close();
    await grid.stop();

    const dask = startDask();
    if (!dask) throw new Error('Dask did not start');
    const daskTiny = await record('Dask', async () => (1000 * TASKS.dask) / median(await dask.time(TASKS.dask, 1)));
    const daskArrays = (scatter: boolean) => async () =>
      (1000 * ARRAYS) / (await dask.timeArrays({ tasks: ARRAYS, scatter }));
    const mapped = await record('Dask, 1 MB arrays', daskArrays(false));
    const scattered = await record('Dask, 1 MB arrays scattered first', daskArrays(true));
    await dask.close();
    const rayRates = await measureRay(TASKS.ray, RUNS);
    figures.push({ name: 'Ray', unit: 'tasks/s', values: rayRates });

    const checks = [
      { name: 'map / Ray', value: map / median(rayRates), atLeast: 3 },
      { name: 'map / Dask', value: map / daskTiny, atLeast: 20 },
      { name: 'submit / Ray', value: submit / median(rayRates), atLeast: 1 },
      { name: "1 MB arrays / Dask's better way", value: arrays / Math.max(mapped, scattered), atLeast: 1 },
      { name: 'ms beyond stopGrace to free a slot', value: stopMs - STOP_GRACE_MS, atMost: 1000 },
    ];
    return { figures, checks };
  },
};
