import { connect, type Grid, type Session } from 'gridloom';
import { TestGrid } from '@gridloom/harness';
import { type Benchmark, median, numbers } from './figures.ts';
import { requireDurability } from './peers/gridloom.ts';
import type { TreeInput } from './tree-task.ts';

const TASKS = 100_000;
/** Each of its inner tasks waits for two commits, so this tree is smaller. */
const HANDED_LEAVES = 1000;
const RUNS = 5;

type Fill = (session: Session<TreeInput, number>) => Promise<unknown>;

interface Work {
  name: string;
  tasks: number;
  fill: Fill;
  /** Whether the values, by index, are right. */
  isRight: (values: number[]) => boolean;
}

const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);
const sumBelow = (count: number): number => (count * (count - 1)) / 2;

const FLAT: Work = {
  name: 'flat',
  tasks: TASKS,
  fill: (session) => session.submit(numbers(TASKS)),
  isRight: (values) => sum(values) === sumBelow(TASKS),
};

/** Each inner task adds the two oldest results that no other has taken. */
const REDUCTION: Work = {
  name: 'a reduction tree',
  tasks: 2 * TASKS - 1,
  async fill(session) {
    await session.submit(numbers(TASKS));
    await session.submit(numbers(TASKS - 1).map((at) => [session.resultOf(2 * at), session.resultOf(2 * at + 1)]));
  },
  isRight: (values) => values.at(-1) === sumBelow(TASKS),
};

const UNAWAITED: Work = {
  name: 'a tree of subtasks that are not awaited',
  tasks: TASKS,
  fill: (session) => session.submit([{ node: 0, nodes: TASKS }]),
  isRight: (values) => sum(values) === sumBelow(TASKS),
};

const HANDED: Work = {
  name: 'a tree of tasks that hand their answers over',
  tasks: 3 * HANDED_LEAVES - 2,
  fill: (session) => session.submit([{ from: 0, to: HANDED_LEAVES }]),
  isRight: ([root]) => root === sumBelow(HANDED_LEAVES),
};

/** Tasks a second, from the first submission to the last result. */
async function rateOf(client: Grid, { name, tasks, fill, isRight }: Work): Promise<number> {
  const session = await client.openSession<TreeInput, number>({ module: new URL('tree-task.ts', import.meta.url) });
  const values = new Array<number>(tasks).fill(NaN);
  const startedMs = performance.now();
  const filling = fill(session).then(() => session.close());
  for await (const { index, value = NaN } of session.results()) values[index] = value;
  await filling;
  const tookMs = performance.now() - startedMs;
  if (values.length !== tasks || values.some(Number.isNaN) || !isRight(values)) throw new Error(`${name} went wrong`);
  return (1000 * tasks) / tookMs;
}

export const references: Benchmark = {
  name: 'references',
  description: `a binary reduction of ${TASKS} results, and binary trees of subtasks, against ${TASKS} tasks with no dependencies`,
  async run() {
    const grid = await TestGrid.start({ slots: 2 });
    await requireDurability(grid);
    const client = await connect({ data: grid.data });
    await rateOf(client, FLAT);

    const rates = new Map([FLAT, REDUCTION, UNAWAITED].map((work) => [work, [] as number[]]));
    for (let run = 0; run < RUNS; run++) for (const [work, found] of rates) found.push(await rateOf(client, work));
    rates.set(HANDED, [await rateOf(client, HANDED)]);
    await client.close();
    const ofFlat = (work: Work): number => median(rates.get(work) ?? []) / median(rates.get(FLAT) ?? []);
    return {
      figures: Array.from(rates, ([{ name }, values]) => ({ name, unit: 'tasks/s', values })),
      checks: [
        { name: 'reduction / flat', value: ofFlat(REDUCTION), atLeast: 0.5 },
        { name: 'subtasks that are not awaited / flat', value: ofFlat(UNAWAITED), atLeast: 0.2 },
      ],
    };
  },
};
