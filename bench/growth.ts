import { connect, type Grid } from 'gridloom';
import { memoryMib, SimulatedEngine, TestGrid, until } from '@gridloom/harness';
import { type Benchmark, median, numbers, timeMs } from './figures.ts';
import { gridloomPeer, queryNumber, SQUARE } from './peers/gridloom.ts';
import { measure } from './peers/peer.ts';

const [FEW, MANY] = [100_000, 1_000_000];
const FLEETS = [20, 2000] as const;
const FLEET_TASKS = 200_000;

async function fleetRates(grid: TestGrid, client: Grid, size: number): Promise<number[]> {
  const {
    brokers: [broker = ''],
    token,
  } = grid.connection;
  const pool = `fleet-${size}`;
  const engines: SimulatedEngine[] = [];
  while (engines.length < size) {
    engines.push(
      ...numbers(Math.min(100, size), engines.length).map(
        (n) => new SimulatedEngine(broker, token, `${pool}-${n}`, { pool }),
      ),
    );
    await Promise.all(engines.map(({ ready }) => ready));
  }
  const session = await client.openSession({ module: SQUARE, pool });
  const rates: number[] = [];
  for (const _ of numbers(3))
    rates.push((1000 * FLEET_TASKS) / (await timeMs(() => session.map(numbers(FLEET_TASKS)))));
  const failure = engines.find((engine) => engine.failure)?.failure;
  if (failure) throw failure;
  await Promise.all(engines.map((engine) => engine.leave()));
  return rates;
}

export const growth: Benchmark = {
  name: 'growth',
  description: `${MANY} tiny tasks against ${FEW}; and ${FLEETS.join(' and ')} simulated engines on real streams`,
  async run() {
    const grid = await TestGrid.start({ slots: 2 });
    const peer = await gridloomPeer(grid);
    const bytes = () => queryNumber(grid, 'SELECT pg_database_size(current_database())');
    await measure(peer, FEW / 5);
    const few = [await measure(peer, FEW), await measure(peer, FEW)];
    const bytesBefore = await bytes();
    const many = await measure(peer, MANY);
    const bytesEach = ((await bytes()) - bytesBefore) / MANY;
    few.push(await measure(peer, FEW));
    const brokerMib = memoryMib(grid.connection.pids.brokers[0] ?? 0, 'VmHWM');
    await peer.close();

    const client = await connect({ data: grid.data });
    let stored = 0;
    const deletingMs = await timeMs(async () => {
      for await (const { id, counts } of client.sessions()) {
        stored += counts.total;
        await client.session(id).delete();
      }
      await until(async () => (await queryNumber(grid, 'SELECT pg_sleep(0.2), count(*) FROM sessions')) === 0, 600_000);
    });
    const [small, large] = [await fleetRates(grid, client, FLEETS[0]), await fleetRates(grid, client, FLEETS[1])];
    await client.close();
    return {
      figures: [
        { name: '100,000 tasks', unit: 'tasks/s', values: few },
        { name: 'a million tasks', unit: 'tasks/s', values: [many] },
        { name: 'storage, with indexes', unit: 'bytes/task', values: [bytesEach] },
        { name: 'deleting them', unit: 'tasks/s', values: [(1000 * stored) / deletingMs] },
        { name: '20 engines', unit: 'tasks/s', values: small },
        { name: '2,000 engines', unit: 'tasks/s', values: large },
      ],
      checks: [
        { name: 'a million / 100,000', value: many / median(few), atLeast: 0.8 },
        { name: "the broker's peak, in MiB", value: brokerMib, atMost: 400 },
        { name: 'deleting / running', value: (1000 * stored) / deletingMs / many, atLeast: 1 },
        { name: '2,000 engines / 20', value: median(large) / median(small), atLeast: 0.5 },
      ],
    };
  },
};
