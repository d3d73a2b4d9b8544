import { afterAll, beforeAll, expect, test } from '@jest/globals';
import pg from 'pg';
import { cleanUp, TestGrid } from '@gridloom/harness';
import { Connection, putBlob } from '@gridloom/rpc';
import { range } from '../support.ts';
import { SCHEMES } from './draws.ts';
import { perform, playSeed } from './play.ts';
import { POOL_SETTINGS } from './stage.ts';

/** Seeds run side by side, each in a pool of its own, since much of their time goes on waiting for a failover. */
const POOLS = 8;

const { SEED, SEEDS = 60, FIRST_SEED = 1 } = process.env;
const seeds = SEED ? SEED.split(',').map(Number) : range(Number(SEEDS)).map((at) => Number(FIRST_SEED) + at);

let up;
let grid;
let renewal;

beforeAll(async () => {
  up = await TestGrid.start({ engines: 0, env: { GRIDLOOM_RATE_LIMIT: '1000000' } });
  const { brokers: addresses, token } = up.connection;
  const connect = (secret) =>
    Connection.open({ locate: () => Promise.resolve({ addresses, token: secret }), patienceMs: 60_000 });
  const sql = new pg.Pool({ connectionString: up.databaseUrl, max: 3 });
  grid = { address: addresses[0], token, sql, admin: await connect(token), owners: {} };
  grid.file = { bytes: 1, hash: await putBlob(grid.admin, Buffer.from('x')) };
  renewal = setInterval(() => void putBlob(grid.admin, Buffer.from('x')), 600_000);
  for (const scheme of SCHEMES) {
    grid.owners[scheme] = await connect((await up.rest('POST', '/tokens', { name: scheme, role: 'user' })).body.token);
    expect((await up.rest('PATCH', `/users/${scheme}`, { scheme })).status).toBe(200);
  }
});

afterAll(async () => {
  clearInterval(renewal);
  for (const connection of [grid.admin, ...Object.values(grid.owners)]) connection.close();
  await grid.sql.end();
  await cleanUp();
});

test('generated sessions start, stop and end as the manual says, whatever is done to them', async () => {
  const [left, failures, steps] = [[...seeds], [], new Set()];
  const playIn = async (pool) => {
    await up.setPool(pool, POOL_SETTINGS);
    for (let seed = left.shift(); seed !== undefined; seed = left.shift()) {
      const story = await playSeed(grid, pool, seed).catch(
        (error) => void failures.push(`SEED=${seed}: ${error.message}`),
      );
      // What a failed seed has left behind would disturb the next.
      if (!story) return;
      for (const step of story) steps.add(step.replace(/ ?\b[A-E]\d*\b|\S+-[ab]\b|[{\n,].*/gs, '').trim());
    }
  };
  await Promise.all(range(Math.min(POOLS, seeds.length)).map((at) => playIn(`pool${at}`)));
  if (failures.length > 0) throw new Error(failures.sort((a, b) => a.length - b.length).join('\n\n'));

  // A scheduler that fails is replaced, which would hide its fault.
  expect(up.up.stderr.split('\n').filter((line) => line.includes('"level":"error"'))).toEqual([]);
  const wanted = [
    'retry',
    'skip',
    'cancel',
    'pause',
    'failover',
    'adds',
    'carries',
    'has outputs',
    'on  hands over to',
    'copies are wanted',
    'is replaced',
    'on  stopped',
  ];
  expect([...steps]).toEqual(expect.arrayContaining(seeds.length < 60 ? [] : wanted));
}, 7_200_000);

const PLAIN = { priority: 5, options: { maxRetries: 0, maxFailures: 1 }, postscripts: [], cleanups: 0 };

async function openClosed(stage, tasks, more) {
  const session = await stage.open({ ...PLAIN, ...more });
  await stage.submit(session, tasks);
  await stage.close(session);
  await stage.agree();
  return session;
}

/** These do not rest on what the seeds happen to draw. */
const SCRIPTS = {
  'a check is made again after a retry': [
    'parallel',
    async (stage) => {
      const session = await openClosed(stage, [{}, { kind: 'check' }, {}]);
      const [first, , last] = session.tasks;
      for (const [named, task] of [[[first, last]], [[first], first]]) {
        stage.end([[first.attempts[0], 'failed']]);
        await stage.agree();
        await stage.retry(session, named, task);
        await stage.agree();
      }
    },
    ['A0', 'A0', 'A0', 'A2'],
  ],
  'a session that waits for a lower one lets that run': [
    'session-sequential',
    async (stage) => {
      const low = await openClosed(stage, [{}, { after: [0] }], { priority: 3 });
      await openClosed(stage, [{ outside: { session: low, state: 'pending' } }], { priority: 8 });
    },
    ['A0', 'A1', 'B0'],
  ],
};

test.each(Object.entries(SCRIPTS))('%s', async (_name, [scheme, script, starts]) => {
  const story = await perform(grid, scheme, { scheme, slots: [2] }, script);
  expect(story.flatMap((step) => /(\S+) starts on/.exec(step)?.[1] ?? [])).toEqual(starts);
});
