import { connect } from 'gridloom';
import { TestGrid } from '@gridloom/harness';
import { type Benchmark, median, numbers } from './figures.ts';
import { requireDurability } from './peers/gridloom.ts';

const SLOTS = 64;
const TASK_MS = 10;
const TASKS = 60_000;
/** Each of the hosts must start, and then run some 2,000 tasks before V8 has compiled its loop. */
const COLD_RUNS = 2;
const RUNS = 3;

/** The time within tasks, over all that the slots had from the first task's start to the last one's end. */
function busyShare(spans: [number, number][]): number {
  const first = spans.reduce((least, [began]) => Math.min(least, began), Infinity);
  const last = spans.reduce((most, [, ended]) => Math.max(most, ended), 0);
  return spans.reduce((sum, [began, ended]) => sum + ended - began, 0) / (SLOTS * (last - first));
}

export const busy: Benchmark = {
  name: 'busy',
  description: `${TASKS} tasks that sleep for ${TASK_MS} ms, on ${SLOTS} slots`,
  async run() {
    const grid = await TestGrid.start({ slots: SLOTS });
    await requireDurability(grid);
    const client = await connect({ data: grid.data });
    const session = await client.openSession<number, [number, number]>({
      module: new URL('tasks/sleep.mjs', import.meta.url),
    });
    const run = async (): Promise<number> => 100 * busyShare(await session.map(numbers(TASKS).map(() => TASK_MS)));
    const [cold, values]: [number[], number[]] = [[], []];
    while (cold.length < COLD_RUNS) cold.push(await run());
    while (values.length < RUNS) values.push(await run());
    await client.close();
    return {
      figures: [
        { name: 'slots in tasks', unit: '%', values },
        { name: 'while the hosts are cold', unit: '%', values: cold },
      ],
      checks: [{ name: 'busy, in percent', value: median(values), atLeast: 95 }],
    };
  },
};
