/** What follows a session's end: its webhook, and in time its deletion. */
import { createHmac } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import pg from 'pg';
import { connect } from 'gridloom';
import { cleanUp, isAlive, TestGrid, until } from '@gridloom/harness';
import { fixture, Gate, Ledger } from '../support.ts';
import { startReceiver } from '../servers/receiver.ts';

afterAll(cleanUp);

describe('a webhook', () => {
  let grid;
  beforeAll(async () => {
    grid = await TestGrid.start();
  });
  afterAll(() => grid.stop());
  const submit = (webhook) => grid.rest('POST', '/sessions', { webhook, tasks: [{ run: 'true' }] });

  test('is signed, is tried until it is taken, and follows no redirect', async () => {
    const answers = [{ status: 307, headers: { location: '/elsewhere' } }, { status: 500 }, {}];
    const { url, requests } = await startReceiver(() => answers.shift());
    const { secret } = await grid.json('webhook', 'allow', `${url}/hooks`);
    const { id } = (await submit(`${url}/hooks/a?b=c`)).body;
    await until(() => requests.length === 3);

    expect(requests.map((request) => request.url)).toEqual(Array(3).fill('/hooks/a?b=c'));
    expect(new Set(requests.map(({ headers }) => headers['webhook-id'])).size).toBe(1);
    const { headers, body } = requests[2];
    expect(JSON.parse(body)).toMatchObject({ type: 'session.ended', data: { id, state: 'succeeded' } });
    const hmac = createHmac('sha256', Buffer.from(secret.slice('whsec_'.length), 'base64'));
    hmac.update([headers['webhook-id'], headers['webhook-timestamp'], body].join('.'));
    expect(headers['webhook-signature']).toBe(`v1,${hmac.digest('base64')}`);
  });

  test('has another id for the end that follows a retry', async () => {
    const [{ url, requests }, gate] = [await startReceiver(), new Gate()];
    await grid.json('webhook', 'allow', url);
    const session = { webhook: url, options: { maxRetries: 0 }, tasks: [{ run: `test -e ${gate.path}` }] };
    const { id } = (await grid.rest('POST', '/sessions', session)).body;
    await until(() => requests.length === 1);
    gate.open();
    await grid.json('retry', id);
    await until(() => requests.length === 2);
    expect(requests.map(({ body }) => JSON.parse(body).data.state)).toEqual(['failed', 'succeeded']);
    expect(requests[1].headers['webhook-id']).not.toBe(requests[0].headers['webhook-id']);
  });

  test('is refused unless it is at or below an allowed URL', async () => {
    const [{ url, requests }, other] = [await startReceiver(), await startReceiver()];
    await grid.json('webhook', 'allow', `${url}/hooks`);
    for (const webhook of [`${other.url}/hooks`, `${url}/hooks-2`, `${url}/hooks/../x`, `${url}/hooks/..%2fx`])
      expect(await submit(webhook)).toMatchObject({ body: { detail: expect.stringContaining('webhook') } });
    expect(await grid.cli(['webhook', 'remove', `${url}/hooks`])).toMatchObject({ code: 0 });
    expect((await submit(`${url}/hooks`)).status).toBeGreaterThanOrEqual(400);
    expect([...requests, ...other.requests]).toEqual([]);
  });
});

describe('deletion', () => {
  let grid, client, db;
  beforeAll(async () => {
    grid = await TestGrid.start({ env: { GRIDLOOM_RETENTION: '3s' } });
    client = await connect({ data: grid.data });
    db = new pg.Client(grid.databaseUrl);
    await db.connect();
  });
  afterAll(async () => {
    await db.end();
    await client.close();
  });
  const count = async (table) => (await db.query(`SELECT count(*)::int FROM ${table}`)).rows[0].count;

  test('by retention takes ended sessions and the blobs that only they used, and leaves open ones whole', async () => {
    const [ended, open] = [
      await client.openSession({ module: fixture('act.mjs') }),
      await client.openSession({ module: fixture('act.mjs') }),
    ];
    await ended.map([{ bytes: 100_000, say: 'hello' }, { bytes: 100_000 }]);
    await open.map([{ bytes: 100_000 }]);
    expect(await count('blobs')).toBe(3);
    // A blob is safe for an hour after its upload.
    await db.query("UPDATE blob_uploads SET at = at - interval '2 hours'");
    await ended.close();

    await until(async () => (await count('sessions')) === 1 && (await count('blobs')) === 2);
    await expect(ended.status()).rejects.toMatchObject({ code: 'not-found' });
    const results = open.results();
    expect((await results.next()).value.value).toHaveLength(100_000);
    await results.return();
    await open.delete();
  });

  test('by hand stops what still runs', async () => {
    const ledger = new Ledger();
    const session = await client.openSession({ module: fixture('act.mjs') });
    await session.submitCommands([{ run: `echo $$ > ${ledger.path}; exec sleep 600` }]);
    const [pid] = await until(() => ledger.lines.length > 0 && ledger.lines);
    expect(await grid.cli(['delete', session.id])).toMatchObject({ code: 0 });
    await expect(session.status()).rejects.toMatchObject({ code: 'not-found' });
    await until(async () => !isAlive(Number(pid)) && (await count('sessions')) === 0);
  });
});
