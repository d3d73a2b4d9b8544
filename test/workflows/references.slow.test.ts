/** References, when sessions are deleted and brokers are lost or old. */
import { afterEach, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import pg from 'pg';
import { cleanUp, TestGrid, until } from '@gridloom/harness';
import { collect, fixture, Gate, Ledger, range } from '../support.ts';

let grid, db;

async function start(options) {
  const running = await TestGrid.start(options);
  grid = await connect({ data: running.data });
  db = new pg.Client(running.databaseUrl);
  await db.connect();
  return running;
}

afterEach(async () => {
  await Promise.all([grid.close(), db.end()]);
  await cleanUp();
});

const open = (options = {}) =>
  grid.openSession({ module: fixture('refer.mjs'), options: { maxRetries: 0, ...options } });
const isStored = async ({ id }) => (await db.query('SELECT FROM sessions WHERE id = $1', [id])).rowCount === 1;
const valueOf = async (session, index) => (await collect(session.watchTask(index))).at(-1).value;

test('a session that is referred to outlasts its retention and its deletion, for as long as it is needed', async () => {
  await start({ env: { GRIDLOOM_RETENTION: '1s' } });
  const [expired, deleted, unneeded] = [await open(), await open(), await open()];
  const [session, gate] = [await open({ deleteAfter: '1h' }), new Gate()];
  for (const source of [expired, deleted]) await source.map([{ body: 'return String(Math.random()).padEnd(200_000)' }]);
  await session.pause();
  const body = `if (!fs.existsSync('${gate.path}') && input.fails) throw 1; return input.text.length`;
  await session.submit([
    { body, text: expired.resultOf(0), fails: true },
    { body, text: deleted.resultOf(0) },
  ]);
  // A blob is safe for an hour after its upload.
  await db.query("UPDATE blob_uploads SET at = at - interval '2 hours'");
  await Promise.all([expired.close(), deleted.delete(), session.close()]);
  await expired.wait();
  await unneeded.close();
  await until(async () => !(await isStored(unneeded)));

  await session.resume();
  expect((await session.wait()).counts).toMatchObject({ failed: 1, succeeded: 1 });
  await until(async () => !(await isStored(deleted)));
  gate.open();
  await session.retry();
  expect([await valueOf(session, 0), await valueOf(session, 1)]).toEqual([200_000, 200_000]);
  await until(async () => !(await isStored(expired)));

  await session.retry(0);
  expect((await collect(session.watchTask(0))).at(-1).error).toBe(
    `session ${expired.id}, whose task 0 it refers to, has been deleted`,
  );
});

test('trees come out right though their scheduler is replaced again and again, and no parent runs twice', async () => {
  await start({ brokers: 2, engines: 2 });
  const [handing, carrying, reducing, ledger] = [await open(), await open(), await open(), new Ledger()];
  const split = `
    const { from, to } = input;
    if (to - from === 1) return from;
    const middle = (from + to) >> 1;
    const parts = await context.submit([{ ...input, to: middle }, { ...input, from: middle }]);
    return context.resultOf((await context.submit([parts.map(context.resultOf)]))[0]);`;
  const grow =
    'if (input.n < 8192) context.submit([0, 1].map((bit) => ({ ...input, n: 2 * input.n + bit }))); return input.n';
  await handing.submit([{ body: split, from: 0, to: 400, ledger: ledger.path }]);
  await carrying.submit([{ body: grow, n: 1 }]);
  await reducing.submit(range(10_000));
  await reducing.submit(range(9999).map((at) => [reducing.resultOf(2 * at), reducing.resultOf(2 * at + 1)]));
  for (const session of [handing, carrying, reducing]) await session.close();

  for (const ran of [50, 200, 400, 600, 799]) {
    await until(() => ledger.lines.length >= ran);
    await db.query('UPDATE pools SET epoch = epoch + 1, holder = NULL, expires_at = now()');
  }
  expect(await valueOf(handing, 0)).toBe((399 * 400) / 2);
  expect(ledger.lines).toHaveLength(799);
  expect(await valueOf(reducing, 19_998)).toBe((9999 * 10_000) / 2);
  const grown = (await collect(carrying.results())).map(({ value }) => value);
  expect(grown.sort((a, b) => a - b)).toEqual(range(16_384).slice(1));
});

test('references are refused while a broker lives that lacks them, and it cannot come back once they are in use', async () => {
  await start();
  const renew = () =>
    db.query(`INSERT INTO brokers (id, address, expires_at) VALUES ('old', 'old:1', now() + interval '1 minute')
              ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at`);
  await renew();
  const session = await open({ values: 'json' });
  await session.map([1]);
  const tooOld = 'the broker at old:1 is too old for references to results';
  await expect(session.submit([session.resultOf(0)])).rejects.toThrow(tooOld);
  const bodies = ['return context.resultOf(0)', 'await context.submit([context.resultOf(0)])'];
  for (const body of bodies) await expect(session.map([{ body }])).rejects.toThrow(tooOld);
  await session.map([{ body: 'context.submit([2])' }]);
  expect(await valueOf(session, 4)).toBe(2);

  await db.query("UPDATE brokers SET expires_at = now() WHERE id = 'old'");
  expect(await session.map([{ body: bodies[0] }])).toEqual([1]);
  await expect(renew()).rejects.toThrow('too old for the grid, whose sessions need references');
});
