/** Engines that leave, die, stall and clash. */
import { hostname } from 'node:os';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, isAlive, TestGrid, until } from '@gridloom/harness';
import { collect, fixture, Gate, Ledger } from '../support.ts';

let running;
let grid;

beforeAll(async () => {
  running = await TestGrid.start({ engines: 0 });
  grid = await connect({ data: running.data });
});
afterAll(async () => {
  await grid?.close();
  await cleanUp();
});

const open = (pool) => grid.openSession({ module: fixture('act.mjs'), pool, options: { maxRetries: 0 } });
const attemptsOf = async (session) =>
  (await collect(session.tasks())).map(({ attempts }) => attempts.map(({ engine, outcome }) => `${engine} ${outcome}`));
const engineNamed = async (name) => (await running.rest('GET', `/engines/${name}`)).body;

test.concurrent('on SIGTERM an engine takes nothing new, lets a task finish, and exits with 0', async () => {
  const engine = await running.addEngine('leaving', { pool: 'leaving', slots: 2, grace: '1m' });
  const [gate, session] = [new Gate(), await open('leaving')];
  const mapping = session.map([{ gate: gate.path }]);
  await until(async () => (await session.status()).counts.running === 1);
  engine.signal('SIGTERM');
  await until(async () => (await engineNamed('leaving')).state === 'draining');
  await session.submit([1]);
  gate.open();

  expect([await mapping, (await engine.ended).code]).toMatchObject([[{ engine: 'leaving' }], 0]);
  await until(async () => (await engineNamed('leaving')).state === 'offline');
  expect(await attemptsOf(session)).toEqual([['leaving succeeded'], []]);
});

test.concurrent('a task that outlasts the grace period moves, and spends no retry', async () => {
  const engine = await running.addEngine('hasty', { pool: 'hasty' });
  const [ledger, session] = [new Ledger(), await open('hasty')];
  const mapping = session.map([{ gate: '/nowhere', gatedOn: 'hasty', ledger: ledger.path }]);
  await until(() => ledger.lines[0]);
  await engine.stop();
  await running.addEngine('heir', { pool: 'hasty' });
  await mapping;
  expect(await attemptsOf(session)).toEqual([['hasty stopped', 'heir succeeded']]);
});

test.concurrent('no host, command or child of theirs outlives an engine that is killed', async () => {
  const engine = await running.addEngine('doomed', { pool: 'doomed', slots: 2 });
  const [hosts, children, session] = [new Ledger(), new Ledger(), await open('doomed')];
  await session.submit([{ blockUntil: '/nowhere', ledger: hosts.path, child: children.path }]);
  await session.submitCommands([{ run: `trap '' TERM HUP; sleep 600 & echo $! >> ${children.path}; wait` }]);
  await until(() => children.lines.length === 2);
  const pids = [hosts.lines[0].split(' ')[3], ...children.lines].map(Number);
  expect(pids.filter(isAlive)).toHaveLength(3);

  await engine.stop('SIGKILL');
  await until(() => !pids.some(isAlive));
  await until(async () => (await engineNamed('doomed')).state === 'offline');
  expect(await attemptsOf(session)).toEqual([['doomed lost'], ['doomed lost']]);
});

test.concurrent(
  'an engine that stalls past its lease loses its task, and stops the old copy when it wakes',
  async () => {
    const stalled = await running.addEngine('stalled', { pool: 'stall' });
    const [ledger, session] = [new Ledger(), await open('stall')];
    const mapping = session.map([{ ledger: ledger.path, gate: '/nowhere', gatedOn: 'stalled' }]);
    await until(() => ledger.lines[0]);
    stalled.signal('SIGSTOP');
    await running.addEngine('standby', { pool: 'stall' });
    expect(await mapping).toMatchObject([{ engine: 'standby', attempt: 2 }]);

    stalled.signal('SIGCONT');
    await until(async () => (await engineNamed('stalled')).state === 'online');
    const require = [{ property: 'name', op: 'equal', value: 'stalled' }];
    expect(await session.map([{}], { require })).toMatchObject([{ engine: 'stalled' }]);
    expect(await attemptsOf(session)).toEqual([['stalled lost', 'standby succeeded'], ['stalled succeeded']]);
  },
);

test.concurrent(
  'a second engine with a name is refused and the first keeps working; unnamed ones take a number',
  async () => {
    await running.addEngine('twin', { pool: 'twins' });
    const second = await running.cli(['engine', '--name', 'twin', '--pool', 'twins']);
    expect([second.code, second.stderr]).toEqual([
      2,
      expect.stringContaining('gridloom: another engine is running under the name "twin"'),
    ]);
    expect(await (await open('twins')).map([{}])).toMatchObject([{ engine: 'twin', attempt: 1 }]);

    for (let i = 0; i < 2; i++) running.start(['engine', '--pool', 'unnamed', '--slots', 1]);
    await until(async () => (await engineNamed(`${hostname()}-2`)).state === 'online');
  },
);
