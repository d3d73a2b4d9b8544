/** Postgres is replaced by a real streaming replica. */
import { afterEach, expect, test } from '@jest/globals';
import { Proxy, until } from '@gridloom/harness';
import { SystemPostgres, urlAt } from '../servers/system-postgres.ts';
import { collect, Gate, Ledger, range } from '../support.ts';
import { closeAll, gridOn, openActing } from './support.ts';

afterEach(closeAll);

const LOST = /replaced by a replica/;

async function replicated({ synchronous = false } = {}) {
  const primary = await SystemPostgres.start();
  const [replica, endpoint] = [await primary.replica(), await Proxy.to(primary.port)];
  if (synchronous) await primary.set('synchronous_standby_names', '*');
  const { grid, client } = await gridOn({ DATABASE_URL: urlAt(endpoint.port) }, { brokers: 2, slots: 4 });
  return {
    grid,
    client,
    url: urlAt(endpoint.port),
    async fallBehind() {
      await replica.caughtUp();
      replica.feed.cut();
    },
    async failOver({ killBrokers = false } = {}) {
      await primary.crash();
      if (killBrokers) for (const pid of grid.connection.pids.brokers) process.kill(pid, 'SIGKILL');
      // Services must not take it for a primary before it is one.
      endpoint.moveTo(replica.port);
      await replica.promote();
    },
  };
}

const outcomeOf = (promise) => promise.catch(({ message }) => message);
const auditOf = async (grid) => (await grid.json('audit')).items.filter(({ target }) => target === 'postgres');

test('a replica that is behind: each session that lost tasks says so, and no other is harmed', async () => {
  const { grid, client, fallBehind, failOver } = await replicated();
  const [gate, early] = [new Gate(), new Gate()];
  const [cut, whole, rerun, cancelled] = await Promise.all(range(4).map(() => openActing(client)));
  const { id: tokenId, token } = await grid.json('token', 'create', 'ann');
  await cut.map([1]);
  const mapping = rerun.map(range(50).map((value) => ({ value, gate: value === 49 ? gate.path : early.path })));
  await until(async () => (await rerun.status()).counts.total === 50);

  await fallBehind();
  early.open();
  await until(async () => (await rerun.status()).counts.succeeded === 49);
  const gone = await openActing(client);
  const maps = [cut, gone].map((session) => outcomeOf(session.map([{ value: 'first', gate: gate.path }])));
  await until(async () => (await cut.status()).counts.total === 2 && (await gone.status()).counts.total === 1);
  await cancelled.cancel();
  await grid.json('token', 'revoke', tokenId);
  await failOver();

  const next = await openActing(client);
  maps.push(...[cut, gone].map((session) => outcomeOf(session.map(['second']))));
  gate.open();
  expect(await Promise.all(maps)).toEqual(Array(4).fill(expect.stringMatching(LOST)));
  expect([await mapping, await whole.map([7]), await next.map([8])]).toEqual([range(50), [7], [8]]);
  expect(await Promise.all([cut, whole, rerun, cancelled, next].map((session) => session.status()))).toMatchObject([
    { state: 'failed', error: expect.stringMatching(LOST) },
    { state: 'running', warning: null },
    { state: 'running', warning: expect.stringContaining('ran again') },
    { state: 'cancelled' },
    { counts: { total: 1 } },
  ]);
  expect(JSON.parse((await grid.cli(['results', cut.id, '--json'])).stdout).items).toMatchObject([{ value: 1 }]);
  await rerun.close();
  await rerun.wait();
  const { body } = await grid.rest('GET', `/sessions/${rerun.id}/results?limit=30`);
  const rest = await grid.rest('GET', `/sessions/${rerun.id}/results?cursor=${body.nextCursor}`);
  expect(body.items.length + rest.body.items.length).toBe(50);
  expect((await grid.cli(['sessions'], { env: { GRIDLOOM_TOKEN: token } })).stderr).toContain('refused');
  expect(await auditOf(grid)).toContainEqual(expect.objectContaining({ action: 'postgres.commits-lost' }));
});

test('a command whose output has lost a part runs again, and its output is whole', async () => {
  const { grid, client, fallBehind, failOver } = await replicated();
  const gates = range(2).map(() => new Gate());
  const session = await client.openSession();
  await session.submitCommands([{ run: `echo one; ${gates[0].wait}; echo two; ${gates[1].wait}; echo three` }]);
  await session.close();
  const printed = async () => (await grid.cli(['logs', session.id, 0])).stdout;
  await until(async () => (await printed()) === 'one\n');
  await fallBehind();
  gates[0].open();
  await until(async () => (await printed()) === 'one\ntwo\n');
  await failOver();
  await until(async () => (await collect(session.tasks()))[0].attempts.length === 2);
  gates[1].open();
  await session.wait();
  expect((await grid.json('results', session.id)).items).toMatchObject([{ stdout: 'one\ntwo\nthree\n' }]);
});

test('if the brokers die too, nobody knows what is lost, and every open session is failed', async () => {
  const { grid, client, fallBehind, failOver } = await replicated();
  const [gate, open, closed] = [new Gate(), await openActing(client), await openActing(client)];
  await closed.submit([{ value: 1, gate: gate.path }]);
  await closed.close();
  await fallBehind();
  const mapping = outcomeOf(open.map([{ value: 'first', gate: gate.path }]));
  await until(async () => (await open.status()).counts.total === 1);
  await failOver({ killBrokers: true });
  gate.open();
  expect([await outcomeOf(open.map(['second'])), await mapping]).toEqual(Array(2).fill(expect.stringMatching(LOST)));
  expect(await closed.wait()).toMatchObject({ state: 'succeeded' });
  expect(await auditOf(grid)).toMatchObject([{ detail: { inDoubt: true, failedSessions: 1 } }]);
});

test('a grid that was stopped starts on the replica, with its open sessions', async () => {
  const { grid, client, url, fallBehind, failOver } = await replicated();
  const { id } = await openActing(client);
  await grid.stop();
  await fallBehind();
  await failOver();
  const next = await gridOn({ DATABASE_URL: url });
  expect(await next.client.session(id).map([1])).toEqual([1]);
});

test.each([
  ['an asynchronous replica that has it all', {}],
  ['a synchronous one, though the brokers die too', { synchronous: true, killBrokers: true }],
])('%s: nothing fails, and nothing runs twice', async (_, how) => {
  const { client, fallBehind, failOver } = await replicated(how);
  const [gate, ledger, session] = [new Gate(), new Ledger(), await openActing(client)];
  expect(await session.map([1])).toEqual([1]);
  const mapping = session.map(range(4).map((value) => ({ value, gate: gate.path, ledger: ledger.path })));
  await until(() => ledger.lines.length === 4);
  if (!how.synchronous) await fallBehind();
  await failOver(how);
  const later = session.map([5]);
  await until(async () => (await session.status()).counts.total === 6);
  gate.open();
  expect([await mapping, await later, ledger.lines.length]).toEqual([range(4), [5], 4]);
  expect(await session.status()).toMatchObject({ state: 'running', warning: null });
});
