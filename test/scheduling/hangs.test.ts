/** A session ends, or `explain` names what a person can change. Each test has a pool of its own. */
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, CLI, TestGrid, until } from '@gridloom/harness';
import { collect, fileWith, Gate, Ledger } from '../support.ts';

let grid;
let client;

beforeAll(async () => {
  grid = await TestGrid.start({ engines: 0 });
  client = await connect({ data: grid.data });
});
afterAll(async () => {
  await client.close();
  await cleanUp();
});

const states = async (session) => (await collect(session.tasks())).map(({ state }) => state);
const explains = (session, pattern) => until(async () => pattern.test((await session.explain()).summary));

async function submit(pool, tasks, spec = {}, as = client) {
  const session = await as.openSession({ pool, ...spec });
  await session.submitCommands(tasks);
  await session.close();
  return session;
}

test.concurrent('a cleanup runs on a blacklisted engine if there is no other', async () => {
  await grid.addEngine('only', { pool: 'black' });
  const session = await submit('black', [{ run: 'exit 1', cleanup: ['true'] }], {
    options: { engineBlacklisting: true },
    cleanup: ['true'],
  });
  expect([(await session.wait()).state, await states(session)]).toEqual([
    'failed',
    ['failed', 'succeeded', 'succeeded'],
  ]);
});

test.concurrent('a cleanup that no engine can run is named, and can be skipped', async () => {
  const engine = await grid.addEngine('leaving', { pool: 'left' });
  const session = await submit('left', [{ run: 'sleep 100', cleanup: ['true'] }]);
  await until(async () => (await states(session))[0] === 'running');
  await engine.stop();
  await session.cancel();
  await explains(session, /a cleanup keeps the session from its end/);
  await session.skip('cleanup');
  expect((await session.wait()).state).toBe('cancelled');
});

test.concurrent('under session-sequential, a session that waits for a lower one lets that run', async () => {
  await grid.addEngine('turns', { pool: 'turns', slots: 2 });
  const { token } = (await grid.rest('POST', '/tokens', { name: 'seq', role: 'user' })).body;
  await grid.rest('PATCH', '/users/seq', { scheme: 'session-sequential' });
  const owner = await connect({ broker: grid.connection.brokers[0], token });
  const gate = new Gate();
  const low = await submit(
    'turns',
    [
      { name: 'a', run: gate.wait },
      { run: 'true', after: ['a'] },
    ],
    { priority: 2 },
    owner,
  );
  const high = await submit(
    'turns',
    [{ run: 'true' }, { run: 'true', after: [{ session: low.id }] }],
    { priority: 9 },
    owner,
  );
  gate.open();
  expect([(await low.wait()).state, (await high.wait()).state]).toEqual(['succeeded', 'succeeded']);
  await owner.close();
});

describe('a redundant loser', () => {
  const options = { redundantRescheduling: true, taskMaxTime: '200ms', maxReschedules: 1, stopGrace: '60s' };
  let ready;
  const twoEngines = () =>
    (ready ??= Promise.all([
      ...['one', 'two'].map((name) => grid.addEngine(name, { pool: 'race', slots: 6 })),
      grid.setPool('race', {
        rescheduler: { pollPeriod: '50ms', strategyEffectivePercent: 100, average: { enabled: true } },
      }),
    ]));
  /** Its first attempt never ends by itself, and goes on writing for a while when it is stopped. */
  const racing = (ledger, ending = 'true') => ({
    name: 'race',
    run: `if [ $GRIDLOOM_ATTEMPT = 1 ]; then
            trap 'sleep 0.5; echo loser >> ${ledger.path}; exit' TERM; touch ${ledger.path}; while :; do sleep 0.05; done
          else until [ -e ${ledger.path} ]; do sleep 0.05; done; ${ending}; fi`,
  });
  const noting = (ledger) => `[ $GRIDLOOM_ATTEMPT = 1 ] && echo next >> ${ledger.path} || sleep 100`;

  test.concurrent.each(['cleanup', 'dependent', 'barrier', 'task of another session', 'session'])(
    'has stopped before the %s that follows it starts',
    async (kind) => {
      await twoEngines();
      const ledger = new Ledger();
      const run = noting(ledger);
      const tasks = {
        cleanup: [{ ...racing(ledger), cleanup: [run] }],
        dependent: [racing(ledger), { run, after: ['race'] }],
        barrier: [racing(ledger), { barrier: true }, { run }],
      }[kind];
      const first = await client.openSession({ pool: 'race', options });
      await first.submitCommands(tasks ?? [racing(ledger)]);
      if (kind === 'session') await first.close();
      if (!tasks)
        await submit('race', [{ run, after: [{ session: first.id, task: kind === 'session' ? undefined : 'race' }] }]);
      await until(() => ledger.lines.length === 2);
      expect(ledger.lines).toEqual(['loser', 'next']);
      await first.cancel();
    },
  );

  test.concurrent('keeps its session neither from error-wait nor from a retry', async () => {
    await twoEngines();
    const [ledger, mended] = [new Ledger(), new Gate()];
    const session = await submit(
      'race',
      [racing(ledger), { name: 'bad', run: `test -e ${mended.path}` }, { run: 'true', after: ['bad'] }],
      { options },
    );
    expect((await session.wait()).state).toBe('error-wait');
    mended.open();
    await session.retry();
    expect((await session.wait()).state).toBe('succeeded');
  });
});

test.concurrent(
  'explain names a setup that does not return, to its own session and to one that waits for its slot',
  async () => {
    await grid.addEngine('setting', { pool: 'setup' });
    const module = fileWith(
      'stuck.mjs',
      'export const setup = () => new Promise(() => setInterval(() => {}, 1000)); export default () => 1;',
    );
    const stuck = await client.openSession({ pool: 'setup', module });
    await stuck.submit([1]);
    await explains(stuck, /setup or update has not returned in 1 slot, on setting/);
    const next = await submit('setup', [{ run: 'true' }]);
    await explains(next, new RegExp(`held by 1 task of session ${stuck.id} \\(1 still in setup\\)`));
    await stuck.cancel();
    expect((await next.wait()).state).toBe('succeeded');
  },
);

test.concurrent('commands that fill the grid and wait for sessions of their own are warned of', async () => {
  await grid.addEngine('nest', { pool: 'nest', slots: 2 });
  const run = `echo true | ${process.execPath} ${CLI} run - --data ${grid.data} --pool nest`;
  const outer = await submit('nest', [{ run, repeat: 2 }]);
  await explains(outer, /held by a task that opened one; add slots/);
  expect((await outer.status()).warning).toContain('add slots');
  await grid.addEngine('more', { pool: 'nest' });
  expect((await outer.wait()).state).toBe('succeeded');
});

test.concurrent('an urgent session preempts the holder of a limit', async () => {
  await grid.addEngine('licensed', { pool: 'licence', slots: 2 });
  await grid.setPool('licence', { limits: { matlab: 1 }, preemptionDelay: '100ms' });
  const holder = await submit('licence', [{ run: '[ $GRIDLOOM_ATTEMPT = 2 ] || sleep 100', limits: ['matlab'] }]);
  await until(async () => (await states(holder))[0] === 'running');
  const urgent = await submit('licence', [{ run: 'true', limits: ['matlab'] }], { options: { urgent: true } });
  expect([(await urgent.wait()).state, (await holder.wait()).state]).toEqual(['succeeded', 'succeeded']);
});
