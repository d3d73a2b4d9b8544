import { setTimeout as sleep } from 'node:timers/promises';
import { connect } from 'gridloom';
import { LooseGrid, type Part, type ProcessPart, until } from '@gridloom/harness';
import { type Benchmark, type Check, numbers, timeMs } from './figures.ts';
import { SQUARE } from './peers/gridloom.ts';

const WATCH_MS = 8000;
const RUNS = 5;

/** The longest time, in seconds, in which no task ended, from a fault until well after it. */
async function gapAfter(grid: LooseGrid, fault: (scheduler: Part) => Promise<() => unknown>): Promise<number> {
  const client = await connect(grid.location);
  const session = await client.openSession<number, [number, number]>({
    module: new URL('tasks/sleep.mjs', import.meta.url),
  });
  await session.submit(numbers(20_000).map(() => 5));
  await until(async () => (await session.status()).counts.succeeded > 100);
  const mend = await fault((await grid.scheduler()) as Part);
  await sleep(WATCH_MS);
  await mend();
  await session.cancel();
  const ends: number[] = [];
  for await (const { value } of session.results()) if (value) ends.push(value[1]);
  await client.close();
  ends.sort((a, b) => a - b);
  if ((ends.at(-1) ?? 0) - (ends[0] ?? 0) < WATCH_MS / 2) return Infinity;
  return Math.max(...ends.map((ms, at) => ms - (ends[at - 1] ?? ms))) / 1000;
}

export const recovery: Benchmark = {
  name: 'recovery',
  description: 'what faults cost in time, on two brokers, with the engine and the client at the scheduling one',
  async run() {
    const grid = await LooseGrid.start();
    try {
      await grid.addService('broker');
      const client = await connect(grid.location);
      await (await client.openSession()).explain();
      await grid.addEngine('e', [...grid.brokers, await grid.addService('broker')], ['--slots', 2]);

      const [urgent, plain] = [
        await client.openSession({ module: SQUARE, options: { urgent: true } }),
        await client.openSession({ module: SQUARE }),
      ];
      await plain.map([1]);
      await urgent.submit(numbers(200_000), { require: [{ property: 'type', op: 'equal', value: 'none' }] });
      const checks: Check[] = [
        { name: 'a task behind unmatchable ones, in s', value: (await timeMs(() => plain.map([1]))) / 1000, atMost: 1 },
        { name: 'cancelling 200,000, in s', value: (await timeMs(() => urgent.cancel())) / 1000, atMost: 1 },
      ];
      await urgent.wait();
      await client.close();

      // It turns on where the fault falls between two renewals, and between two pings.
      const gaps = async (fault: Parameters<typeof gapAfter>[1]): Promise<number[]> => {
        const found: number[] = [];
        while (found.length < RUNS) found.push(await gapAfter(grid, fault));
        return found;
      };
      const ended = (signal: NodeJS.Signals) =>
        gaps(async (broker) => {
          await (broker as ProcessPart).running?.stop(signal);
          return () => broker.start();
        });
      const frozen = await gaps((broker) => Promise.resolve(broker.freeze()));
      const [killed, stopped] = [await ended('SIGKILL'), await ended('SIGTERM')];
      const restarted = await gapAfter(grid, async () => {
        await grid.postgres.kill();
        await grid.postgres.start();
        return () => undefined;
      });
      checks.push(
        { name: 'the scheduler is frozen, at worst, in s', value: Math.max(...frozen), atMost: 5 },
        { name: 'the scheduler is killed, at worst, in s', value: Math.max(...killed), atMost: 1 },
        { name: 'it is stopped politely, at worst, in s', value: Math.max(...stopped), atMost: 0.3 },
      );
      return {
        figures: [
          { name: 'the scheduler is frozen', unit: 's', values: frozen },
          { name: 'it is killed', unit: 's', values: killed },
          { name: 'it is stopped politely', unit: 's', values: stopped },
          { name: 'Postgres is killed and started', unit: 's', values: [restarted] },
        ],
        checks,
      };
    } finally {
      await grid.stop();
    }
  },
};
