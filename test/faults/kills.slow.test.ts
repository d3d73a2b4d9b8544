/** Each part of a grid is killed in the middle of a large map. */
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, isAlive, TestGrid, until } from '@gridloom/harness';
import { collect, fixture, Gate, Ledger, range } from '../support.ts';

const TASKS = 50_000;

let running;
let grid;

beforeAll(async () => {
  running = await TestGrid.start({ brokers: 2, engines: 2, slots: 1 });
  grid = await connect({ data: running.data });
});
afterAll(async () => {
  await grid?.close();
  await cleanUp();
});

/** Kills once a fifth of the tasks have run. The last tasks wait for the kill, so it always falls inside the map. */
async function mapThrough(kill) {
  const [ledger, gate] = [new Ledger(), new Gate()];
  const session = await grid.openSession({ module: fixture('act.mjs') });
  const inputs = range(TASKS).map((n) => ({ value: n * n, ledger: ledger.path, gate: n >= TASKS - 10 && gate.path }));
  const reading = collect(session.results());
  const mapping = session.map(inputs);

  const [, , engine, hostPid] = (await until(() => ledger.lines.length >= TASKS / 5 && ledger.lines.at(-1))).split(' ');
  await kill({ engine, hostPid: Number(hostPid) });
  gate.open();

  const values = await mapping;
  await session.close();
  const results = await reading;
  expect(values.findIndex((value, n) => value !== n * n)).toBe(-1);
  expect([values.length, results.length, new Set(results.map(({ index }) => index)).size]).toEqual([
    TASKS,
    TASKS,
    TASKS,
  ]);
  expect(results.findIndex(({ index, value, sequence }, at) => value !== index * index || sequence !== at + 1)).toBe(
    -1,
  );
  expect((await session.status()).counts).toMatchObject({ total: TASKS, succeeded: TASKS });
  return { reruns: ledger.lines.length - TASKS };
}

/** Kills one of the processes that `up` runs, and returns what waits for it to be back. */
function killChild(pick) {
  const pid = pick(running.connection.pids);
  process.kill(pid, 'SIGKILL');
  return () => until(() => pick(running.connection.pids) !== pid);
}

test('a host: at most the task that it was running runs again', async () => {
  const { reruns } = await mapThrough(({ hostPid }) => process.kill(hostPid, 'SIGKILL'));
  expect(reruns).toBeLessThanOrEqual(1);
});

test('an engine: its host dies with it, and up starts it again', async () => {
  await mapThrough(async ({ engine, hostPid }) => {
    const restarted = killChild(({ engines }) => engines[Number(engine.at(-1)) - 1]);
    await until(() => !isAlive(hostPid));
    await restarted();
  });
  expect(await grid.engines()).toMatchObject([{ state: 'online' }, { state: 'online' }]);
});

test('the scheduling broker: no task runs again', async () => {
  const scheduler = await running.schedulerOf();
  let restarted;
  const { reruns } = await mapThrough(() => (restarted = killChild(({ brokers }) => brokers[scheduler])));
  await restarted();
  expect(reruns).toBe(0);
});

test('Postgres: no service dies, and no task runs again', async () => {
  const { manager, brokers, engines } = running.connection.pids;
  const { reruns } = await mapThrough(() => killChild(({ postgres }) => postgres)());
  expect(reruns).toBe(0);
  expect(running.connection.pids).toMatchObject({ manager, brokers, engines });
});
