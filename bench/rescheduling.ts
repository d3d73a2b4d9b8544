import { join } from 'node:path';
import { connect, type Grid } from 'gridloom';
import { ROOT, TestGrid } from '@gridloom/harness';
import { type Benchmark, median } from './figures.ts';

/** The same workload, fleet and settings as this file describes to the simulator. */
const SCENARIO = join(ROOT, 'examples/straggler.yaml');
const TASKS = 12;
const TASK_MS = 500;
const RUNS = 3;

const module = new URL('tasks/timed.mjs', import.meta.url);

/** From the submission to the session's end. */
async function sessionSeconds(client: Grid, redundantRescheduling: boolean): Promise<number> {
  const session = await client.openSession({ module, options: { redundantRescheduling } });
  const startedMs = performance.now();
  await session.submit(Array.from({ length: TASKS }, () => TASK_MS));
  await session.close();
  const { counts } = await session.wait();
  if (counts.succeeded !== TASKS) throw new Error(`only ${counts.succeeded} tasks succeeded`);
  return (performance.now() - startedMs) / 1000;
}

export const rescheduling: Benchmark = {
  name: 'rescheduling',
  description: `${TASKS} tasks of ${TASK_MS} ms on four engines, of which one is 20 times slower`,
  async run() {
    const grid = await TestGrid.start({ engines: 0 });
    for (const name of ['fast-1', 'fast-2', 'fast-3']) await grid.addEngine(name);
    await grid.addEngine('slow', { env: { SLOWNESS: '20' } });
    await grid.setPool('default', { rescheduler: { pollPeriod: '100ms', average: { enabled: true } } });
    const client = await connect({ data: grid.data });

    // One task for each engine starts its host.
    await (await client.openSession({ module })).map([10, 10, 10, 10]);

    const [without, withIt] = [[], []] as [number[], number[]];
    for (let run = 0; run < RUNS; run++) {
      without.push(await sessionSeconds(client, false));
      withIt.push(await sessionSeconds(client, true));
    }
    await client.close();

    const { items } = await grid.json<{ items: { finishSeconds: number }[] }>('simulate', SCENARIO);
    const [predictedWithout = NaN, predictedWith = NaN] = items.map(({ finishSeconds }) => finishSeconds);
    const percentOff = (predicted: number, measured: number[]): number =>
      100 * Math.abs(predicted / median(measured) - 1);
    return {
      figures: [
        { name: 'without rescheduling', unit: 's', values: without },
        { name: 'with rescheduling', unit: 's', values: withIt },
        { name: 'simulated without', unit: 's', values: [predictedWithout] },
        { name: 'simulated with', unit: 's', values: [predictedWith] },
      ],
      checks: [
        { name: 'without / with', value: median(without) / median(withIt), atLeast: 3 },
        { name: "the simulator's error without, in %", value: percentOff(predictedWithout, without), atMost: 15 },
        { name: "the simulator's error with, in %", value: percentOff(predictedWith, withIt), atMost: 15 },
      ],
    };
  },
};
