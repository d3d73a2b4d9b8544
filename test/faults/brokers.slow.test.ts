/** Grids of two brokers, on each queue backend. */
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { Redis } from 'ioredis';
import { cleanUp, startRedis, TestGrid, until } from '@gridloom/harness';
import { collect, describeWith, fixture, Gate, Ledger, range } from '../support.ts';

function twoBrokers(prepare) {
  const state = { clients: [] };
  state.connect = async (at) => {
    const { brokers, token } = state.grid.connection;
    state.clients.push(await connect({ broker: at === undefined ? brokers.join() : brokers[at], token }));
    return state.clients.at(-1);
  };
  beforeAll(async () => {
    state.grid = await TestGrid.start({ brokers: 2, engines: 0, env: await prepare(state) });
  });
  afterAll(async () => {
    for (const client of state.clients) await client.close();
    await cleanUp();
  });

  test.each([
    ['the engine', 1, 0],
    ['the client', 0, 1],
  ])(
    'an engine on one broker runs tasks submitted at the other, with %s away from the scheduler',
    async (_name, engineAway, clientAway) => {
      const { grid } = state;
      const scheduler = await grid.schedulerOf();
      const join = grid.connection.brokers[scheduler ^ engineAway];
      const engine = await grid.addEngine('worker', { slots: 2, join });
      const client = await state.connect(scheduler ^ clientAway);
      expect(await client.engines()).toMatchObject([{ broker: join }]);

      const session = await client.openSession({ module: fixture('square.mjs') });
      expect(await session.map(range(5000))).toEqual(range(5000).map((n) => n * n));
      await engine.stop();
      await until(async () => (await client.engines()).length === 0);
    },
  );
  return state;
}

describeWith('redis-server')('on Redis', () => {
  const state = twoBrokers(async (state) => {
    state.redis = await startRedis();
    return { REDIS_URL: state.redis.url };
  });

  test('the work went through Redis, many tasks to a job', async () => {
    const redis = new Redis(state.redis.url);
    const jobs = await redis.mget(await redis.keys('gridloom:*:id'));
    redis.disconnect();
    expect(jobs.length).toBeGreaterThan(1);
    expect(jobs.reduce((sum, count) => sum + Number(count), 0)).toBeLessThan(2000);
  });

  test('every task runs once though Redis is flushed again and again, and then restarted empty', async () => {
    const { grid } = state;
    const away = 1 - (await grid.schedulerOf());
    await grid.addEngine('far', { slots: 2, join: grid.connection.brokers[away] });
    const [ledger, gate] = [new Ledger(), new Gate()];
    const session = await (
      await state.connect(away)
    ).openSession({ module: fixture('act.mjs'), options: { maxRetries: 0 } });
    const mapping = session.map(
      range(10_000).map((value) => ({ value, ledger: ledger.path, gate: value >= 9000 && gate.path })),
    );

    const redis = new Redis(state.redis.url);
    for (const count of [1000, 2000, 3000, 4000]) {
      await until(() => ledger.lines.length >= count);
      await redis.flushall();
    }
    redis.disconnect();
    await state.redis.process.stop('SIGKILL');
    gate.open();
    await until(async () => (await (await fetch(`${grid.connection.manager}/metrics`)).text()).includes('queues_up 0'));
    expect((await fetch(`${grid.connection.manager}/readyz`)).status).toBe(200);
    await startRedis(state.redis.port);

    expect(await mapping).toEqual(range(10_000));
    expect(ledger.lines).toHaveLength(10_000);
  });
});

describe('on Postgres', () => {
  const state = twoBrokers(() => ({}));

  test('the manager sends each engine to the least loaded broker', async () => {
    const { grid } = state;
    await until(async () => (await grid.rest('GET', '/brokers')).body.items.every(({ engines }) => engines === 0));
    const engines = [await grid.addEngine('a'), await grid.addEngine('b')];
    const { items } = await grid.json('engines');
    for (const engine of engines) await engine.stop();
    expect(items.map(({ broker }) => broker).sort()).toEqual(grid.connection.brokers.sort());
  });

  test('lists, custom properties, settings, tags and statistics survive a failover, and a frozen scheduler wakes to no effect', async () => {
    const { grid } = state;
    const scheduler = await grid.schedulerOf();
    const join = grid.connection.brokers[1 - scheduler];
    await Promise.all(['bad', 'slow', 'good'].map((name) => grid.addEngine(name, { join })));
    await grid.rest('PATCH', '/engines/bad', { properties: { rank: 'first' } });
    await grid.rest('PATCH', '/engines/slow', { properties: { rank: 'second' } });
    await grid.setPool('default', {
      tiers: 'rank=first,rank=second',
      rescheduler: { pollPeriod: '100ms', average: { enabled: true } },
    });

    const client = await state.connect(1 - scheduler);
    const module = fixture('act.mjs');
    const black = await client.openSession({
      module,
      options: { engineBlacklisting: true, redundantRescheduling: true },
    });
    const grey = await client.openSession({ module, options: { engineGreylisting: true } });
    for (let i = 0; i < 3; i++) await black.map([{ failsOn: ['bad'], sleepMs: 30 }]);
    await grey.map([{ fails: 2 }]);
    const tagged = await client.openSession({ module });
    await tagged.map([{}], { affinity: 'tag', require: [{ property: 'name', op: 'equal', value: 'good' }] });

    const frozen = grid.connection.pids.brokers[scheduler];
    process.kill(frozen, 'SIGSTOP');
    try {
      await until(async () => (await grid.schedulerOf()) === 1 - scheduler);
      await until(
        async () =>
          (await grey.explain()) && (await client.engines()).filter(({ state }) => state === 'online').length === 3,
      );
    } finally {
      process.kill(frozen, 'SIGCONT');
    }

    // `bad` is still blacklisted, `slow` is still the next tier, and three earlier times still call this a straggler.
    expect(await black.map([{ gate: '/nowhere', gatedOn: 'slow' }])).toMatchObject([{ engine: 'good', attempt: 2 }]);
    await black.close();
    await black.wait();
    const { attempts } = (await collect(black.tasks())).at(-1);
    expect(attempts).toMatchObject([
      { engine: 'slow', outcome: 'superseded' },
      { engine: 'good', outcome: 'succeeded' },
    ]);

    expect(await tagged.map([{}], { affinity: 'tag' })).toMatchObject([{ engine: 'good' }]);
    await grey.map([{ fails: 1 }]);
    expect((await grid.rest('GET', `/sessions/${grey.id}/greylist`)).body.items).toEqual([
      { engine: 'bad', failures: 3 },
    ]);
    expect(await grid.schedulerOf()).toBe(1 - scheduler);
  });

  test('several pools spread over the brokers, and each keeps to its own engines', async () => {
    const { grid } = state;
    const pools = ['default', 'render', 'risk', 'spare'];
    for (const pool of pools) await grid.setPool(pool, {});
    await grid.addEngine('painter', { pool: 'render' });
    await until(
      async () => (await Promise.all(pools.map((pool) => grid.schedulerOf(pool)))).sort().join() === '0,0,1,1',
    );

    const session = await (await state.connect()).openSession({ module: fixture('act.mjs'), pool: 'render' });
    expect(new Set((await session.map(range(50).map(() => ({})))).map(({ engine }) => engine))).toEqual(
      new Set(['painter']),
    );
  });
});
