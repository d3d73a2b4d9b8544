/** The store's SQL, on a real Postgres. */
import { cpSync, mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { cleanUp, gridloom, ROOT, Running, scratch, TestGrid, until, untilItSays } from '@gridloom/harness';
import { EmbeddedPostgres } from '@gridloom/postgres';
import { Runtime, SessionSpec, TaskSpec, TaskState } from '@gridloom/proto';
import * as store from '@gridloom/store';
import { range } from '../support.ts';

const MIGRATIONS = join(ROOT, 'prisma/migrations');
const NOTHING = {
  results: [],
  attempts: [],
  slots: [],
  progress: [],
  engines: [],
  quarantines: [],
  listings: [],
  answers: [],
  notes: [],
  groups: [],
};

let postgres;
let db;

async function freshDatabase(name) {
  await db.sql.query(`CREATE DATABASE ${name}`);
  return postgres.url.replace(/postgres$/, name);
}

beforeAll(async () => {
  postgres = new EmbeddedPostgres(scratch(), 'secret');
  await postgres.start();
  await store.migrate(postgres.url, MIGRATIONS);
  db = new store.Database(postgres.url);
});
afterAll(async () => {
  await db?.close();
  await postgres?.stop();
  await cleanUp();
});

test('a broker that was sent an engine counts as loaded until the engine comes, or plainly will not', async () => {
  const renew = (address, engines) => store.renewPresence(db, { id: address, address, engines }, [], 60_000);
  const login = async () => (await store.brokersForLogin(db))[0];
  await Promise.all([renew('a', 0), renew('b', 0)]);
  expect(await login()).toBe('a');
  await renew('a', 0);
  expect(await login()).toBe('b');

  await renew('a', 1);
  for (const _ of range(20)) await renew('b', 0);
  expect([await login(), await login()]).toEqual(['b', 'a']);
  await Promise.all(['a', 'b'].map((id) => store.withdrawBroker(db, id)));
});

describe('migrations', () => {
  const diff = (url) =>
    new Running(process.execPath, ['scripts/schema-diff.mjs'], { cwd: ROOT, env: { DATABASE_URL: url } }).ended;

  test("give exactly the Prisma schema, by Prisma's own comparison", async () => {
    expect((await diff(postgres.url)).stdout.trim()).toBe('-- This is an empty migration.');
    expect((await diff(await freshDatabase('bare'))).stdout).toContain('CREATE TABLE "sessions"');
  });

  test('run once when two start together, and a service will not start before them', async () => {
    const env = { DATABASE_URL: await freshDatabase('together'), GRIDLOOM_TOKEN: 'a-token-of-some-length' };
    expect(await gridloom(['broker', '--port', 0], { env }).ended).toMatchObject({
      code: 2,
      stderr: expect.stringContaining('run "gridloom migrate" first'),
    });
    const both = await Promise.all([1, 2].map(() => gridloom(['migrate', '--json'], { env }).ended));
    expect(both.map(({ stdout }) => JSON.parse(stdout).items.length > 0).sort()).toEqual([false, true]);
  });

  test('two versions start at once on an old database: the new one migrates it once, and the old one then refuses it', async () => {
    const next = scratch();
    for (const part of ['package.json', 'dist/lib', 'prisma/migrations'])
      cpSync(join(ROOT, part), join(next, part), { recursive: true });
    symlinkSync(join(ROOT, 'node_modules'), join(next, 'node_modules'));
    mkdirSync(join(next, 'prisma/migrations/9_next'));
    writeFileSync(join(next, 'prisma/migrations/9_next/migration.sql'), 'ALTER TABLE sessions ADD COLUMN added int;');
    const env = { DATABASE_URL: await freshDatabase('versions'), GRIDLOOM_TOKEN: 'a-token-of-some-length' };
    const older = (...args) => gridloom(args, { env });
    const newer = (...args) => new Running(process.execPath, [join(next, 'dist/lib/cli.js'), ...args], { env });
    await store.migrate(env.DATABASE_URL, MIGRATIONS);

    const refusal = { code: 2, stderr: expect.stringMatching(/^gridloom: the database is from a newer Gridloom.*\n$/) };
    const [old, ...both] = await Promise.all([older, newer, newer].map((run) => run('migrate', '--json').ended));
    expect(both.flatMap(({ stdout }) => JSON.parse(stdout).items)).toEqual(['9_next']);
    // The old one has either come first and found nothing to do, or come later.
    expect(old).toMatchObject(old.code === 0 ? { stdout: expect.stringContaining('[]') } : refusal);
    expect(await older('broker', '--port', 0).ended).toMatchObject(refusal);
    const broker = newer('broker', '--port', 0);
    await untilItSays(broker, 'the broker is ready');
    await broker.stop();
  });

  test('after one that only adds, the release before it still starts', async () => {
    const [url, folder] = [await freshDatabase('rolled_back'), scratch()];
    cpSync(MIGRATIONS, folder, { recursive: true });
    mkdirSync(join(folder, '9_adds'));
    writeFileSync(join(folder, '9_adds/migration.sql'), '-- additive\nALTER TABLE sessions ADD COLUMN added int;');
    await store.migrate(url, folder);
    const env = { DATABASE_URL: url, GRIDLOOM_TOKEN: 'a-token-of-some-length' };
    expect(await gridloom(['migrate'], { env }).ended).toMatchObject({ code: 0 });
    const broker = gridloom(['broker', '--port', 0], { env });
    await untilItSays(broker, 'the broker is ready');
    await broker.stop();
  });

  test("a pool's setting that is no longer named goes with --prune-pools, and an admin's stays", async () => {
    const put = (pools) =>
      gridloom(['migrate', '--prune-pools', '--pools', JSON.stringify(pools)], { env: { DATABASE_URL: postgres.url } })
        .ended;
    await put({ one: { policy: 'serial', tiers: 'a=b' }, two: { policy: 'serial' } });
    await store.changePoolSettings(db, 'two', (old) => ({ ...old, tiers: 'c=d' }));
    await put({ one: { tiers: 'a=b' } });
    const settingsOf = async (name) => (await store.readPools(db, name))[0].settings;
    expect([await settingsOf('one'), await settingsOf('two')]).toEqual([{ tiers: 'a=b' }, { tiers: 'c=d' }]);
  });

  test('one that fails changes nothing', async () => {
    const url = await freshDatabase('newer');
    const folder = scratch();
    cpSync(MIGRATIONS, folder, { recursive: true });
    mkdirSync(join(folder, '9_later'));
    writeFileSync(join(folder, '9_later/migration.sql'), 'CREATE TABLE later (); SELECT 1 / 0;');
    await expect(store.migrate(url, folder)).rejects.toThrow('migration 9_later failed and changed nothing');
    writeFileSync(join(folder, '9_later/migration.sql'), 'CREATE TABLE later ();');
    expect(await store.migrate(url, folder)).toEqual(['9_later']);
  });
});

async function sessionWith(pool, tasks) {
  const session = await store.insertSession(db.sql, {
    owner: 'ann',
    spec: SessionSpec.create({ pool, priority: 5 }),
    waits: [],
    runtime: Runtime.create(),
  });
  await store.submitTasks(
    db.sql,
    session,
    tasks.map((task) => TaskSpec.create(task)),
  );
  return session;
}

const resultOf = ({ key }, index, sequence, error = '') => ({
  sessionKey: key,
  endedAt: 0,
  result: { index, sequence, state: TaskState.FAILED, error },
});

test("a broker's end is seen at once, and only if its lifeline was seen before", async () => {
  const [one, other] = ['one', 'other'].map((id) => new store.Lifeline(postgres.url, id));
  await other.ended([]);
  expect(await one.ended(['other', 'old'])).toEqual([]);
  expect(await one.ended(['other', 'old'])).toEqual([]);
  other.close();
  expect(await until(async () => (await one.ended(['other', 'old'])).join())).toBe('other');
  one.close();
});

describe('a lease', () => {
  test('has one holder until it runs out, and then the old holder writes nothing', async () => {
    const session = await sessionWith('fenced', [{}, {}]);
    const old = await store.acquireLease(db, 'fenced', 'old', 60_000);
    expect(await store.acquireLease(db, 'fenced', 'new', 60_000)).toBeUndefined();
    await store.commit(db, old, { ...NOTHING, results: [resultOf(session, 0, 1)] });

    await store.renewPresence(db, { id: 'old', address: '', engines: 0 }, ['fenced'], 1);
    const next = await until(() => store.acquireLease(db, 'fenced', 'new', 60_000));
    expect(next.epoch).toBe(old.epoch + 1);
    const slots = [{ engine: 'e', number: 0, sessionKey: session.key, runs: [1, 1, 1], startedAt: 0 }];
    await expect(store.commit(db, old, { ...NOTHING, slots, results: [resultOf(session, 1, 2)] })).rejects.toThrow(
      store.FencedError,
    );
    expect([await store.readResults(db, session.key, 0), await store.readSlots(db, 'fenced')]).toMatchObject([
      [{ index: 0 }],
      [],
    ]);
  });

  test('does not let even its holder give a task a second result', async () => {
    const session = await sessionWith('twice', [{}]);
    const lease = await store.acquireLease(db, 'twice', 'broker', 60_000);
    await store.commit(db, lease, { ...NOTHING, results: [resultOf(session, 0, 1)] });
    await expect(store.commit(db, lease, { ...NOTHING, results: [resultOf(session, 0, 2)] })).rejects.toThrow(
      'duplicate key',
    );
  });
});

test('batches that are submitted together get indexes with no gap', async () => {
  const session = await sessionWith('default', []);
  const answers = await Promise.all(
    range(20).map((at) =>
      store.submitTasks(
        db.sql,
        session,
        range(10).map(() => TaskSpec.create()),
        { key: `key ${at % 10}` },
      ),
    ),
  );
  expect([...new Set(answers.map(({ firstIndex }) => firstIndex))].sort((a, b) => a - b)).toEqual(
    range(10).map((at) => 10 * at),
  );
  expect((await store.readSession(db, session.id)).session.counts.total).toBe(100);
});

test('pages of tasks and of results are bounded in bytes', async () => {
  const session = await sessionWith(
    'paged',
    range(1000).map(() => ({})),
  );
  const lease = await store.acquireLease(db, 'paged', 'broker', 60_000);
  await store.commit(db, lease, {
    ...NOTHING,
    results: range(1000).map((index) => resultOf(session, index, index + 1, 'x'.repeat(4096))),
  });
  const tasks = await store.listTasks(db, { sessionKey: session.key, fromIndex: 0, limit: 1000, withValues: true });
  for (const page of [tasks, await store.readResults(db, session.key, 0)]) {
    expect(page.length).toBeGreaterThan(200);
    expect(page.length).toBeLessThan(300);
  }
});

test('up uses the Postgres that DATABASE_URL names, and brings none of its own', async () => {
  const url = await freshDatabase('outside');
  const grid = await TestGrid.start({ env: { DATABASE_URL: url } });
  expect((await grid.cli(['run', '-'], { stdin: 'echo [$DATABASE_URL]' })).stdout).toBe('[]\n');
  expect(grid.connection.pids.postgres).toBeNull();
  await grid.stop();

  const outside = new store.Database(url);
  expect(await outside.prisma.session.count()).toBe(1);
  await outside.close();
});
