import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, scratch, TestGrid, until } from '@gridloom/harness';
import { EmbeddedPostgres } from '@gridloom/postgres';
import { collect, fixture, Gate, Ledger, range } from '../support.ts';
import { postgresTool, startSystemPostgres } from '../servers/system-postgres.ts';

const target = new EmbeddedPostgres(scratch(), 'password');
const clients = [];
afterAll(async () => {
  for (const client of clients) await client.close();
  await target.stop();
  await cleanUp();
});

test('a dump taken in mid-session, restored into a newer Postgres, gives a grid that finishes the work', async () => {
  const source = await startSystemPostgres();
  const old = await TestGrid.start({ env: { DATABASE_URL: source } });
  const { token } = await old.json('token', 'create', 'ann');
  await old.setPool('default', { policy: 'serial' });
  clients.push(await connect({ broker: old.connection.brokers[0], token }));

  const [gate, ledger] = [new Gate(), new Ledger()];
  const session = await clients[0].openSession({ module: fixture('act.mjs') });
  await session.map([{ bytes: 200_000, ledger: ledger.path }]);
  await session.submit(range(10).map((value) => ({ value, gate: gate.path, ledger: ledger.path })));
  await session.close();
  await until(() => ledger.lines.length === 3);
  const dump = join(scratch(), 'dump');
  execFileSync(postgresTool('pg_dump'), ['--format=custom', `--file=${dump}`, source]);
  await old.up.stop('SIGKILL');

  await target.start();
  const env = { ...process.env, PGPASSWORD: 'password' };
  execFileSync(
    postgresTool('pg_restore'),
    ['--no-owner', '--exit-on-error', `--dbname=${target.url.replace(':password', '')}`, dump],
    { env },
  );
  gate.open();
  const restored = await TestGrid.start({ env: { DATABASE_URL: target.url } });
  clients.push(await connect({ broker: restored.connection.brokers[0], token }));

  const results = (await collect((await clients[1].session(session.id)).results())).sort((a, b) => a.index - b.index);
  expect(results[0].value).toHaveLength(200_000);
  expect(results.slice(1).map(({ value }) => value)).toEqual(range(10));
  expect(ledger.lines.filter((line) => line.startsWith('0 '))).toHaveLength(1);
  expect(JSON.stringify((await restored.rest('GET', '/pools/default')).body)).toContain('"policy":"serial"');
  expect(await (await clients[1].openSession({ module: fixture('square.mjs') })).map([5])).toEqual([25]);
  await restored.stop();
});
