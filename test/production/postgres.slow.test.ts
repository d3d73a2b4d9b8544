/** Postgres as a DBA may have set it up. */
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { freePort, gridloom, Running, scratch, until, untilItSays } from '@gridloom/harness';
import { makeCertificates } from '../servers/certificates.ts';
import { account, lent, query, SystemPostgres, urlAt } from '../servers/system-postgres.ts';
import { collect, Gate, metric, range } from '../support.ts';
import { clientOf, closeAll, gridOn, openActing, readinessOf } from './support.ts';

let postgres;
beforeAll(async () => {
  postgres = await SystemPostgres.start({ settings: { max_connections: 300 } });
});
afterAll(closeAll);

async function database(name, clause = '') {
  await postgres.sql(`CREATE DATABASE ${name} ${clause}`);
  return urlAt(postgres.port, name);
}

const start = (command, url) =>
  gridloom([command, ...(command === 'broker' ? ['--port', 0] : [])], {
    env: { DATABASE_URL: url, GRIDLOOM_TOKEN: 'a-token-of-some-length' },
  });
const refusalOf = async (command, url) => (await start(command, url).ended).stderr;

/** On two brokers with an engine at each, so that the queues are used. */
async function expectToWork(url) {
  const { grid, client } = await gridOn({ DATABASE_URL: url }, { brokers: 2, engines: 0 });
  await grid.addEngine('far', { join: grid.connection.brokers[1 - (await grid.schedulerOf())] });
  const session = await openActing(client);
  const values = [...range(200), 0.1 + 0.2, "it's \\ é☃", randomBytes(100), randomBytes(200_000)];
  expect(await session.map(values)).toEqual(values);
  return { grid, client, session };
}

test("no default of the database's matters, and commits that are not synchronous are warned of", async () => {
  const url = await database('odd');
  const defaults = {
    timezone: 'Asia/Tokyo',
    datestyle: 'German, DMY',
    intervalstyle: 'sql_standard',
    default_transaction_isolation: 'serializable',
    bytea_output: 'escape',
    extra_float_digits: -10,
    standard_conforming_strings: 'off',
    array_nulls: 'off',
    client_encoding: 'LATIN1',
    statement_timeout: 200,
    lock_timeout: 1,
    idle_session_timeout: 500,
    synchronous_commit: 'off',
  };
  for (const [name, value] of Object.entries(defaults))
    await postgres.sql(`ALTER DATABASE odd SET ${name} = '${value}'`);
  const before = Date.now();
  const { grid, client, session } = await expectToWork(url);
  await Promise.all(range(8).map(() => session.map(range(100))));
  const { expiresAt } = await grid.json('token', 'create', 'ann', '--expires-in', '1h');
  const [{ createdAt }] = await collect(client.sessions());
  for (const ms of [Date.parse(createdAt), Date.parse(expiresAt) - 3_600_000])
    expect(before <= ms && ms <= Date.now()).toBe(true);
  expect(grid.up.stderr).toContain('synchronous_commit is off');
  expect(grid.up.stderr).not.toContain('has stopped');
  await grid.stop();
});

test('an endpoint that is read-only for a time is not ready, and fails no map', async () => {
  const server = await SystemPostgres.start();
  const { grid, client } = await gridOn({ DATABASE_URL: server.url });
  const [gate, session] = [new Gate(), await openActing(client)];
  const running = session.map([{ value: 1, gate: gate.path }]);
  await until(async () => (await session.status()).counts.running === 1);
  await server.set('default_transaction_read_only', 'on');
  const later = session.map([2]);
  gate.open();
  await until(async () => (await readinessOf(grid.connection.metrics[0])).includes('read-only'));
  await server.set('default_transaction_read_only', 'off');
  expect([await running, await later]).toEqual([[1], [2]]);
  await grid.stop();
});

test('a full disk is named, and deleting the session that has filled it makes room', async () => {
  const server = await SystemPostgres.start({ diskMib: 70 });
  const { grid } = await gridOn({ DATABASE_URL: server.url });
  const client = await clientOf({ data: grid.data, reconnectTimeout: '1s' });
  const [kept, hog] = [await openActing(client), await openActing(client)];
  await kept.map([1]);
  const fill = async (bytes) => {
    for (;;) await hog.submit(range(10).map(() => randomBytes(bytes)));
  };
  for (const bytes of [200_000, 20_000, 1000]) await expect(fill(bytes)).rejects.toThrow('database is full');
  expect(await metric(grid.connection.metrics, 'gridloom_database_disk_full')).toBeGreaterThan(0);

  expect(await grid.cli(['delete', hog.id])).toMatchObject({ code: 0, stderr: expect.stringContaining('deleted') });
  const values = range(20).map(() => randomBytes(200_000));
  expect(await (await openActing(await clientOf({ data: grid.data }))).map(values)).toEqual(values);
  expect(await kept.status()).toMatchObject({ counts: { succeeded: 1 } });
  await grid.stop();
});

describe('behind PgBouncer', () => {
  async function pooled(name, mode) {
    await database(name);
    const [folder, port] = [lent(scratch()), await freePort()];
    const settings = `[databases]
${name} = host=127.0.0.1 port=${postgres.port} user=gridloom
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = ${mode}
default_pool_size = 90
`;
    writeFileSync(join(folder, 'ini'), settings);
    await untilItSays(new Running('/usr/sbin/pgbouncer', [join(folder, 'ini')], account), 'process up');
    return urlAt(port, name);
  }

  test('session mode works', async () => {
    await (await expectToWork(await pooled('by_session', 'session'))).grid.stop();
  });

  test('transaction mode is refused by name, and leaves no setting or lock', async () => {
    const url = await pooled('by_transaction', 'transaction');
    for (const command of ['migrate', 'broker']) expect(await refusalOf(command, url)).toContain('in transaction mode');
    const left = `SELECT name FROM pg_settings WHERE source = 'session' AND name <> 'application_name'
                  UNION ALL SELECT locktype FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()`;
    expect(await query(url, left)).toEqual([]);
  });
});

test('two grids work in two schemas of one database, one of them through a socket', async () => {
  const url = await database('shared');
  await query(url, 'CREATE ROLE desk LOGIN; GRANT ALL ON DATABASE shared TO desk; CREATE SCHEMA AUTHORIZATION desk');
  const byRole = await expectToWork(urlAt(postgres.port, 'shared', 'desk'));
  const byUrl = await expectToWork(
    `postgres://gridloom@/shared?host=${postgres.sockets}&port=${postgres.port}&schema=My Grid`,
  );
  expect(await byRole.session.map([1])).toEqual([1]);
  const schemas = await query(url, "SELECT schemaname FROM pg_tables WHERE tablename = 'sessions' ORDER BY 1");
  expect(schemas).toEqual([{ schemaname: 'My Grid' }, { schemaname: 'desk' }]);
  await Promise.all([byRole.grid.stop(), byUrl.grid.stop()]);
});

test('a grid whose schema in the URL was ignored stays where it is', async () => {
  const url = await database('ignored');
  await start('migrate', url).ended;
  expect((await start('migrate', `${url}?schema=other`).ended).stderr).toContain('up to date');
  const broker = start('broker', `${url}?schema=other`);
  await untilItSays(broker, 'the broker is ready');
  expect((await broker.stop()).stderr).toContain('the grid is in the schema public');
});

test('each mistake says what to do', async () => {
  const { ca, server } = makeCertificates();
  const secure = await SystemPostgres.start({ certificate: server });
  await postgres.sql('CREATE ROLE guest LOGIN');
  const closed = (await database('closed')).replace('gridloom@', 'guest@');
  const cases = [
    [`${secure.url}?sslmode=require`, /^gridloom: .*sslrootcert=FILE.*\n$/],
    [`${secure.url}?sslmode=require&sslrootcert=${ca}`, /^applied/],
    [secure.url, /add sslmode/],
    ...['hunter#2', '12#hunter', 'hunter/2'].map((secret) => [
      `postgres://u:${secret}@127.0.0.1/d`,
      /^(?!.*hunter).*%23/,
    ]),
    [await database('latin', "ENCODING 'LATIN1' TEMPLATE template0"), /LATIN1.*ENCODING 'UTF8'/],
    [closed, /GRANT CREATE ON DATABASE closed TO guest/],
  ];
  for (const [url, words] of cases) expect(await refusalOf('migrate', url)).toMatch(words);
  await postgres.sql('GRANT CREATE ON DATABASE closed TO guest');
  expect(await refusalOf('migrate', closed)).toContain('CREATE ON SCHEMA public TO guest');
});

test('keys start again at their end, and sessions keep their tasks and their order', async () => {
  const url = await database('old');
  const { grid, client } = await gridOn({ DATABASE_URL: url });
  const sessions = [];
  const add = async () => {
    const session = await openActing(client);
    const value = sessions.push(session);
    expect(await session.map([value], { resources: { slots: 2 } })).toEqual([value]);
  };
  await add();
  const sequences = "unnest('{sessions_key_seq, sessions_ordinal_seq, shapes_id_seq, requests_id_seq}'::regclass[])";
  await query(url, `SELECT setval(name, 2147483646) FROM ${sequences} AS name`);
  for (const _ of range(3)) await add();
  const listed = [];
  for (let cursor = ''; cursor !== null;) {
    const { body } = await grid.rest('GET', `/sessions?limit=1&cursor=${cursor}`);
    listed.unshift(body.items[0].id);
    cursor = body.nextCursor;
  }
  expect(listed).toEqual(sessions.map(({ id }) => id));
  for (const session of sessions) expect(await collect(session.tasks())).toHaveLength(1);
  await grid.stop();
});
