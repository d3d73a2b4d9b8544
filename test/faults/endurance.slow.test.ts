/** Faults that take minutes or much data to show. */
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll, expect, test } from '@jest/globals';
import { Redis } from 'ioredis';
import { memoryMib, SimulatedEngine, until } from '@gridloom/harness';
import { attemptsOf, clientOf, closeAll, looseGrid, openStrict } from './support.ts';
import { collect, fixture, Gate, Ledger, range } from '../support.ts';

afterAll(closeAll);

/** The tests below all use both cores, and so take turns beside the first, which only waits. */
let turn = Promise.resolve();
const inTurn = (name, body) => test.concurrent(name, () => (turn = turn.catch(() => undefined).then(body)), 900_000);

test.concurrent(
  'tasks that block or are silent for two minutes run once, and an idle stream lasts as long',
  async () => {
    const { grid, client } = await looseGrid(1);
    await grid.addEngine('e', grid.brokers, ['--slots', 2]);
    const [ledger, gate] = [new Ledger(), new Gate()];
    const session = await openStrict(client);
    await session.submit([{ ledger: ledger.path, blockUntil: gate.path }]);
    await session.submitCommands([{ run: `echo >> ${ledger.path}; until [ -e ${gate.path} ]; do sleep 1; done` }]);
    await session.close();
    // This one gives up at the first break.
    const reading = collect(
      (await clientOf({ ...grid.location, reconnectTimeout: '0s' })).session(session.id).results(),
    );
    await sleep(125_000);
    gate.open();
    expect([(await reading).length, ledger.lines.length, await attemptsOf(session)]).toEqual([
      2,
      2,
      ['e succeeded', 'e succeeded'],
    ]);
  },
);

inTurn('at its limit a value passes, and one byte over it fails only its own task', async () => {
  const { grid, client } = await looseGrid(1);
  await grid.addEngine('e', grid.brokers);
  const [VALUE, CHECKPOINT, ERROR] = [256 * 2 ** 20, 64 * 2 ** 20, 4096];
  const echo = await openStrict(client);
  await expect(echo.submit([Buffer.alloc(VALUE + 1)])).rejects.toThrow('256 MiB');
  expect((await echo.map([Buffer.alloc(VALUE)]))[0]).toHaveLength(VALUE);

  const session = await client.openSession({ module: fixture('script.mjs'), options: { maxRetries: 0 } });
  const bodies = [
    `return Buffer.alloc(${VALUE + 1})`,
    ...[0, 1].flatMap((over) => [
      `await context.checkpoint(Buffer.alloc(${CHECKPOINT + over}))`,
      `throw 'e'.repeat(${ERROR - 50 + 51 * over})`,
    ]),
    'return 1',
  ];
  await session.submit(bodies.map((body) => ({ body })));
  await session.close();
  await session.wait();
  const matching = expect.stringMatching;
  expect((await collect(session.tasks())).map(({ error }) => error)).toEqual([
    matching(/256 MiB/),
    null,
    matching(/e{4046}'$/),
    matching(/64 MiB/),
    matching(/e \[cut\]$/),
    null,
  ]);
  await grid.stop();
});

inTurn('100,000 tasks with long errors are listed and streamed in pages that gRPC takes', async () => {
  const { grid, client } = await looseGrid(1);
  const session = await openStrict(client);
  await session.submit(range(100_000));
  await session.cancel();
  await session.wait();
  await grid.sql(
    "UPDATE results SET state = 'failed', error = repeat('é', CASE WHEN index < 5000 THEN 2000 ELSE 100 END)",
  );
  const counts = { results: 0, tasks: 0 };
  for (const kind of ['results', 'tasks'])
    for await (const { error } of session[kind]()) counts[kind] += Number(error.includes('éé'));
  expect(counts).toEqual({ results: 100_000, tasks: 100_000 });
  await grid.stop();
});

inTurn('200,000 tasks are cancelled beside a live session, and the scheduler is killed midway', async () => {
  const { grid, client } = await looseGrid(2);
  await grid.addEngine('e', grid.brokers, ['--slots', 2]);
  const [doomed, neighbour, ledger] = [await openStrict(client), await openStrict(client), new Ledger()];
  await doomed.submit(range(200_000).map((value) => ({ value, sleepMs: 1 })));
  const seen = [];
  for await (const result of doomed.results()) if (seen.push(result) === 100) break;
  const mapping = neighbour.map(range(3000).map((value) => ({ value, sleepMs: 1, ledger: ledger.path })));
  const scheduler = await grid.scheduler();

  // It answers while most of the work of cancelling is still to be done.
  expect(await doomed.cancel()).toMatchObject({ state: 'cancelled', endedAt: null });
  await until(async () => (await grid.sql("SELECT FROM results WHERE state = 'cancelled' LIMIT 1")).length > 0);
  await scheduler.kill();
  const results = await collect(doomed.results());
  const { counts } = await doomed.status();
  expect([
    results.length,
    new Set(results.map(({ index }) => index)).size,
    counts.succeeded + counts.cancelled,
  ]).toEqual([200_000, 200_000, 200_000]);
  expect([results.slice(0, 100), results.filter(({ state }) => state === 'succeeded').length]).toEqual([
    seen,
    counts.succeeded,
  ]);
  expect([await mapping, ledger.lines.length]).toEqual([range(3000), 3000]);
  await grid.stop();
});

inTurn('2,000 sessions and 200 engine names leave no series, memory or queue key behind', async () => {
  const { grid, client } = await looseGrid(2, { redis: true, env: { GRIDLOOM_RATE_LIMIT: '100000' } });
  const redis = new Redis(`redis://127.0.0.1:${grid.redis.grpcPort}`);
  let names = 0;
  async function cycle() {
    const engines = range(10).map(
      (n) => new SimulatedEngine(grid.brokers[n % 2].address, grid.token, `pod-${names++}`),
    );
    await Promise.all(engines.map(({ ready }) => ready));
    const one = async () => {
      const session = await client.openSession({ options: { engineGreylisting: true } });
      await session.submitCommands([{ run: 'true', affinity: session.id }]);
      await session.close();
      await collect(session.results());
    };
    await Promise.all(range(100).map(one));
    await Promise.all(engines.map((engine) => engine.leave()));
  }
  async function measure() {
    await until(async () => (await client.engines()).length === 0);
    const texts = await Promise.all(grid.brokers.map(async ({ http }) => (await fetch(`${http}/metrics`)).text()));
    const series = texts
      .join('')
      .split('\n')
      .filter((line) => /^gridloom_(?!nodejs|slots\{)/.test(line)).length;
    return { series, keys: await redis.dbsize(), mib: Math.max(...grid.brokers.map(({ pid }) => memoryMib(pid))) };
  }
  for (const _ of range(4)) await cycle();
  const before = await measure();
  for (const _ of range(20)) await cycle();
  const after = await measure();
  redis.disconnect();
  // A job may be on its way at any moment, and V8's heap breathes.
  expect([after.series - before.series, after.keys - before.keys <= 6, after.mib - before.mib < 80]).toEqual([
    0,
    true,
    true,
  ]);
  await grid.stop();
});

inTurn('a start, a session and a page read few of a million stored tasks, and a deletion removes them', async () => {
  const { grid, client } = await looseGrid(1);
  const old = await openStrict(client);
  await old.close();
  await old.wait();
  await grid.brokers[0].kill();
  // Postgres's statistics never know of the newest session.
  await grid.sql(`
    ALTER TABLE tasks SET (autovacuum_enabled = false); ALTER TABLE results SET (autovacuum_enabled = false);
    INSERT INTO tasks (session_key, index, shape, kind, data) SELECT key, n, 0, 'json', '1' FROM sessions, generate_series(0, 999999) n;
    INSERT INTO results (session_key, index, sequence, state, kind, data, ended_at)
      SELECT key, n, n + 1, 'succeeded', 'json', '1', now() FROM sessions, generate_series(0, 999999) n;
    UPDATE sessions SET task_count = 1000000; UPDATE session_progress SET succeeded = 1000000, last_sequence = 1000000`);

  await grid.brokers[0].start();
  await grid.addEngine('e', grid.brokers);
  expect(await (await openStrict(client)).map(range(1000))).toEqual(range(1000));
  expect((await collect(client.sessions())).map(({ counts }) => counts.total)).toEqual([1000, 1_000_000]);
  for await (const { index } of old.results()) if (index === 0) break;
  for await (const { index } of old.tasks()) if (index === 0) break;
  // A connection hands in its statistics as it ends.
  await grid.brokers[0].running.stop();
  await until(
    async () => (await grid.sql("SELECT FROM pg_stat_activity WHERE application_name = 'gridloom'")).length === 0,
  );
  const [{ read }] = await grid.sql(
    "SELECT sum(seq_tup_read + idx_tup_fetch)::int AS read FROM pg_stat_user_tables WHERE relname IN ('tasks', 'results')",
  );
  expect([read >= 1000, read < 50_000]).toEqual([true, true]);

  await Promise.all([grid.brokers[0].start(), grid.addService('manager')]);
  await old.delete();
  await until(async () => (await grid.sql('SELECT FROM sessions')).length === 1, 200_000);
  expect(
    await grid.sql('SELECT (SELECT count(*) FROM tasks)::int AS tasks, (SELECT count(*) FROM results)::int AS results'),
  ).toEqual([{ tasks: 1000, results: 1000 }]);
});
