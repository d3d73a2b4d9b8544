/** Faults of brokers, Postgres, Redis and clocks. Most of the time goes on waiting for leases, so they run side by side. */
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, expect, test } from '@jest/globals';
import { Redis } from 'ioredis';
import { isAlive, until } from '@gridloom/harness';
import { collect, describeWith, fileWith, Gate, Ledger, range } from '../support.ts';
import { attemptsOf, clientOf, closeAll, looseGrid, openStrict } from './support.ts';

const ENGINE_LEASE_MS = 15_000;

afterAll(closeAll);

/** Two tasks that are running, and go on until `finish`, which says how often they ran. */
async function longTasks(client, spec = {}) {
  const [ledger, gate] = [new Ledger(), new Gate()];
  const session = await openStrict(client, { ...spec, options: { maxLostAttempts: 1, ...spec.options } });
  await session.submit([{ ledger: ledger.path, gate: gate.path }]);
  await session.submitCommands([{ run: `echo $$ >> ${ledger.path}; ${gate.wait}` }]);
  await session.close();
  await until(() => ledger.lines.length === 2);
  const finish = async () => {
    gate.open();
    return { state: (await session.wait()).state, runs: ledger.lines.length };
  };
  return { session, gate, finish, commandPid: Number(ledger.lines.find((line) => !line.includes(' '))) };
}
const ONCE = { state: 'succeeded', runs: 2 };

test.concurrent.each(['killed', 'frozen'])(
  'with every broker %s for longer than the lease, nothing runs again',
  async (how) => {
    const { grid, client } = await looseGrid(2);
    await grid.addEngine('e', grid.brokers, ['--slots', 2]);
    const { session, finish } = await longTasks(client);
    const wakers =
      how === 'frozen'
        ? grid.brokers.map((broker) => broker.freeze())
        : await Promise.all(grid.brokers.map((broker) => broker.kill().then(() => () => broker.start())));
    await sleep(ENGINE_LEASE_MS + 2000);
    await Promise.all(wakers.map((wake) => wake()));
    await until(async () => (await session.explain()) && (await client.engines())[0].state === 'online');
    expect([await finish(), await attemptsOf(session)]).toEqual([ONCE, ['e succeeded', 'e succeeded']]);
  },
);

test.concurrent('tasks that end while Postgres is down are not run again, and no service dies', async () => {
  const { grid, client } = await looseGrid(1);
  const manager = await grid.addService('manager');
  await grid.addEngine('e', [manager], ['--slots', 2]);
  const { gate, finish, commandPid } = await longTasks(client);
  await grid.postgres.kill();
  gate.open();
  await until(() => !isAlive(commandPid));
  await sleep(ENGINE_LEASE_MS + 2000);
  await grid.postgres.start();
  expect([await finish(), ...[manager, ...grid.brokers].map(({ running }) => running.alive)]).toEqual([
    ONCE,
    true,
    true,
  ]);
});

/** Two brokers, of which `away` does not schedule, and a client of that one. */
async function nearAndFar() {
  const { grid, client } = await looseGrid(1);
  await (await client.openSession()).explain();
  const away = await grid.addService('broker');
  return { grid, away, client: await clientOf({ ...grid.location, broker: away.address }) };
}

test.concurrent('queues in Postgres carry work between brokers again after each of its restarts', async () => {
  const { grid, away, client } = await nearAndFar();
  const manager = await grid.addService('manager');
  await grid.addEngine('e', [away]);
  const session = await openStrict(client);
  for (const value of range(3)) {
    expect(await session.map([{ value }])).toEqual([value]);
    await grid.postgres.kill();
    await grid.postgres.start();
  }
  expect(await session.map([{ value: 3 }])).toEqual([3]);

  // A deletion is a manager's chore, and reaches it by a queue too.
  await session.close();
  await session.wait();
  await session.delete();
  await until(async () => (await grid.sql('SELECT FROM tasks')).length === 0);
  expect(manager.running.alive).toBe(true);
});

test.concurrent('an engine stays with its sound broker when the scheduler at another freezes', async () => {
  const { grid, away, client } = await nearAndFar();
  const [scheduler] = grid.brokers;
  const engine = await grid.addEngine('e', [away, scheduler]);
  const session = await openStrict(client);
  const wake = scheduler.freeze();
  await until(async () => (await grid.scheduler()) === away);
  const values = await session.map([{ value: 1 }]).finally(wake);
  expect([values, engine.proxies[1].connections]).toEqual([[1], 0]);
});

test.concurrent('a broker dies before it has answered a submission, and each task exists once', async () => {
  const { grid, client } = await looseGrid(2);
  const session = await openStrict(client);
  const [broker] = grid.brokers;
  await session.submit([0]);
  broker.proxies[0].dropAnswers();
  const submitting = session.submit(range(200));
  await until(async () => (await grid.sql('SELECT FROM tasks')).length === 201);
  await broker.kill();
  expect([await submitting, (await session.status()).counts.total]).toEqual([
    { count: 200, ranges: [{ first: 1, count: 200 }] },
    201,
  ]);
});

test.concurrent(
  'a scheduler that is frozen under load with its engine and client, and wakes later, leaves no gap and no repeat',
  async () => {
    const { grid, client } = await looseGrid(2);
    await grid.addEngine('e', grid.brokers, ['--slots', 2]);
    const [ledger, gate] = [new Ledger(), new Gate()];
    const session = await openStrict(client);
    const reading = collect(session.results());
    await session.submit(
      range(20_000).map((value) => ({ value, ledger: ledger.path, gate: value >= 10_000 && gate.path })),
    );
    await session.close();
    await until(() => ledger.lines.length > 2000);
    const wake = (await grid.scheduler()).freeze();
    gate.open();
    await until(() => ledger.lines.length >= 20_000);
    wake();
    const results = await reading;
    expect([
      ledger.lines.length,
      results.length,
      results.findIndex(({ index, value, sequence }, at) => value !== index || sequence !== at + 1),
    ]).toEqual([20_000, 20_000, -1]);
  },
);

test.concurrent('a stream that is opened into a cut does not wait on it for ever', async () => {
  const { grid, client } = await looseGrid(2);
  const session = await client.openSession();
  const [first, second] = grid.brokers;
  second.proxies[0].cut();
  const reading = collect(session.results());
  await first.kill();
  await until(() => second.proxies[0].connections > 0);
  await first.start();
  await (await clientOf({ ...grid.location, broker: first.address })).session(session.id).close();
  expect(await reading).toEqual([]);
});

async function loseEveryConnection(redis) {
  const { grid, client } = await looseGrid(2, { redis });
  const manager = await grid.addService('manager');
  const away = grid.brokers.find((broker) => broker !== grid.brokers[0]);
  await grid.addEngine('e', [away], ['--slots', 2]);
  const { session, finish } = await longTasks(client);
  const reading = collect(session.results());
  await session.status();
  for (const part of [manager, ...grid.brokers, ...grid.engines]) for (const proxy of part.proxies) proxy.forget();

  const ready = async ({ http }) => (await fetch(`${http}/readyz`)).ok;
  await until(async () => (await Promise.all([manager, ...grid.brokers].map(ready))).every(Boolean));
  return [await finish(), (await reading).length];
}

test.concurrent('every connection dies in silence, and each end makes a new one', async () => {
  expect(await loseEveryConnection(false)).toEqual([ONCE, 2]);
});

describeWith('redis-server')('with Redis', () => {
  test.concurrent('every connection dies in silence, and each end makes a new one', async () => {
    expect(await loseEveryConnection(true)).toEqual([ONCE, 2]);
  });

  test.concurrent(
    'Redis is frozen past the lease, and then evicts; the policy is warned of, and every task runs once',
    async () => {
      const { grid, client } = await looseGrid(1, { redis: true });
      const redis = new Redis(`redis://127.0.0.1:${grid.redis.grpcPort}`);
      await redis.config('SET', 'maxmemory-policy', 'allkeys-random');
      const session = await openStrict(client);
      await session.explain();
      const away = await grid.addService('broker');
      expect(away.running.stderr).toMatch(/"level":"warn".*maxmemory-policy is allkeys-random/);
      await grid.addEngine('e', [away], ['--slots', 2]);

      const [ledger, gate] = [new Ledger(), new Gate()];
      const mapping = session.map(
        range(6000).map((value) => ({ value, ledger: ledger.path, gate: value >= 2000 && gate.path })),
      );
      await until(() => ledger.lines.length > 2000);
      const wake = grid.redis.freeze();
      await sleep(ENGINE_LEASE_MS + 2000);
      wake();
      await redis.config('SET', 'maxmemory', '1');
      gate.open();
      await until(async () => /evicted_keys:[1-9]/.test(await redis.info('stats')));
      await redis.config('SET', 'maxmemory', '0');
      redis.disconnect();
      expect([await mapping, ledger.lines.length]).toEqual([range(6000), 6000]);
    },
  );
});

test.concurrent(
  'clocks that are five minutes apart make no task late, lost or negative, even across a failover',
  async () => {
    const shifted = (minutes) => {
      const source = `const Real = Date, by = ${minutes * 60_000};
      globalThis.Date = class extends Real {
        constructor(...given) { super(...(given.length ? given : [Real.now() + by])); }
        static now() { return Real.now() + by; }
        static [Symbol.hasInstance](value) { return value instanceof Real; }
      };`;
      return { NODE_OPTIONS: `--require ${fileWith('clock.cjs', source)}` };
    };
    const { grid, client } = await looseGrid(1, { brokerEnv: [shifted(-5)] });
    await (await client.openSession()).explain();
    const later = await grid.addService('broker', shifted(5));
    await grid.addEngine('slow', [later], ['--slots', 2], shifted(-5));
    const second = await clientOf({ ...grid.location, broker: later.address });
    const { session, finish } = await longTasks(second, {
      options: { taskMaxTime: '3m', redundantRescheduling: true },
    });
    await grid.addEngine('fast', [later], ['--slots', 2], shifted(5));
    await grid.brokers[0].kill();
    await until(
      async () =>
        (await grid.scheduler()) === later && (await second.engines()).every(({ state }) => state === 'online'),
    );
    // The rescheduler looks every five seconds.
    await sleep(6000);
    expect([await finish(), await attemptsOf(session)]).toEqual([ONCE, ['slow succeeded', 'slow succeeded']]);
    for (const { attempts } of await collect(session.tasks())) {
      const tookMs = Date.parse(attempts[0].endedAt) - Date.parse(attempts[0].startedAt);
      expect([tookMs > 0, tookMs < 180_000]).toEqual([true, true]);
    }
  },
);
