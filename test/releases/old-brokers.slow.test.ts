/** A session is never run by a broker that lacks one of its features. */
import { afterAll, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import pg from 'pg';
import { cleanUp, TestGrid } from '@gridloom/harness';
import { collect, fixture } from '../support.ts';

afterAll(cleanUp);

/** As a broker renews its presence that knows nothing of features. */
const RENEW = `INSERT INTO brokers (id, address, expires_at) VALUES ('old', 'old:1', now() + interval '1 minute')
               ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at`;

test('features are refused while an old broker lives, and it cannot come back once they are in use', async () => {
  const running = await TestGrid.start({ slots: 1 });
  const grid = await connect({ data: running.data });
  const db = new pg.Client(running.databaseUrl);
  await db.connect();
  try {
    const module = fixture('square.mjs');
    await db.query(RENEW);
    const [whole, rest, json] = await Promise.all([
      grid.openSession({ module }).catch((error) => error),
      running.rest('POST', '/sessions', { env: { A: '1' }, tasks: [{ run: 'true' }] }),
      grid.openSession({ module, options: { values: 'json' } }).then((session) => session.map([3])),
    ]);
    expect(whole.message).toMatch(/^the broker at old:1 is too old for values beyond plain JSON.*values: 'json'/);
    expect(rest).toMatchObject({ status: 409, body: { detail: expect.stringContaining("a session's env and cwd") } });
    expect(json).toEqual([9]);
    expect(await collect(grid.sessions())).toHaveLength(1);

    await db.query(RENEW);
    await db.query(`UPDATE brokers SET expires_at = now() WHERE id = 'old'`);
    expect(await (await grid.openSession({ module })).map([3])).toEqual([9]);
    await expect(db.query(RENEW)).rejects.toThrow('too old for the grid, whose sessions need whole-values');
  } finally {
    await Promise.all([db.end(), grid.close()]);
  }
});
