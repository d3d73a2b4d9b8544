/** Which host runs a task, and when a host is recycled, by real process ids. */
import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, readFileSync, readlinkSync, realpathSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, isAlive, scratch, TestGrid, until } from '@gridloom/harness';
import { collect, fixture, Gate, Ledger, range } from '../support.ts';
import { onLinux } from './command-support.ts';

let running, grid;

beforeAll(async () => {
  running = await TestGrid.start({ slots: 2 });
  grid = await connect({ data: running.data });
});
afterAll(async () => {
  await grid?.close();
  await cleanUp();
});

const ledger = new Ledger();
const open = (name, options = {}, more = {}) =>
  grid.openSession({ module: fixture('life.mjs'), init: { ledger: ledger.path, name }, options, ...more });
const pidOf = async (session, input = {}) => (await session.map([input]))[0];
const tornDown = (pid) =>
  until(() => ledger.lines.some((line) => new RegExp(`^teardown .* ${pid}$`).test(line)) && !isAlive(pid));
const finish = async (session) => (await session.close(), session.wait());

test('a task takes an idle host of its environment, else an empty slot, else the place of the host idle longest', async () => {
  const [a, b, c] = await Promise.all(['A', 'B', 'C'].map((name) => open(name)));
  const hostA = await pidOf(a);
  expect(await pidOf(await open('A'))).toBe(hostA);

  const hostB = await pidOf(b);
  expect([hostB === hostA, isAlive(hostA), await pidOf(a)]).toEqual([false, true, hostA]);

  const hostC = await pidOf(c);
  expect([isAlive(hostB), await pidOf(a)]).toEqual([false, hostA]);
  expect(ledger.lines).toEqual([`setup A ${hostA}`, `setup B ${hostB}`, `teardown B ${hostB}`, `setup C ${hostC}`]);
  expect(await pidOf(await open('A', {}, { environmentId: 'apart' }))).not.toBe(hostA);
});

test('a failed task ends its host, unless the session keeps it', async () => {
  for (const keepHostOnFailure of [false, true]) {
    const session = await open(`failing ${keepHostOnFailure}`, { maxRetries: 0, keepHostOnFailure });
    const before = await pidOf(session);
    await expect(pidOf(session, { fail: true })).rejects.toThrow(`failed in ${before}`);
    expect((await pidOf(session)) === before).toBe(keepHostOnFailure);
    if (!keepHostOnFailure) await tornDown(before);
  }
});

onLinux('hosts that are started ahead', () => {
  let engine;
  beforeAll(async () => void (engine = await running.addEngine('ahead', { pool: 'ahead', slots: 1 })));
  const hosts = () =>
    readFileSync(`/proc/${engine.pid}/task/${engine.pid}/children`, 'utf8')
      .split(' ')
      .filter((pid) => spawnSync('grep', ['-qs', 'host.mjs', `/proc/${pid}/cmdline`]).status === 0)
      .map(Number);
  /** Fails a task, and gives the host that then runs one and those that wait beside it. */
  async function replaceHost(session) {
    await expect(pidOf(session, { fail: true })).rejects.toThrow('failed in');
    const pid = await pidOf(session);
    await until(() => hosts().some((other) => other !== pid));
    return { pid, spares: hosts().filter((other) => other !== pid) };
  }

  test('take the place of a failed one, are set up only after its teardown, and leave with their session', async () => {
    const session = await open('ahead', { maxRetries: 0, recycle: { onSessionEnd: true } }, { pool: 'ahead' });
    const first = await replaceHost(session);
    const second = await replaceHost(session);
    expect(first.spares).toContain(second.pid);
    expect(ledger.lines.filter((line) => line.includes(' ahead ')).slice(2)).toEqual([
      `setup ahead ${first.pid}`,
      `teardown ahead ${first.pid}`,
      `setup ahead ${second.pid}`,
    ]);
    await finish(session);
    await until(() => hosts().length === 0);
  });

  test('are passed over, at no cost to a task, if they have died or their folder has been made anew', async () => {
    const cwd = scratch();
    const session = await open('stale', { maxRetries: 0 }, { pool: 'ahead', cwd });
    const { spares } = await replaceHost(session);
    for (const pid of spares) process.kill(pid, 'SIGKILL');
    await until(() => spares.every((pid) => !existsSync(`/proc/${pid}`)));
    await replaceHost(session);
    renameSync(cwd, join(scratch(), 'old'));
    mkdirSync(cwd);
    expect(readlinkSync(`/proc/${(await replaceHost(session)).pid}/cwd`)).toBe(realpathSync(cwd));
    expect((await collect(session.tasks())).map(({ attempts }) => attempts.length)).toEqual(range(6).fill(1));
  });
});

test('a failing setup is reported as such, and ends the session', async () => {
  const session = await open('broken', {}, { init: { ledger: ledger.path, name: 'broken', broken: true } });
  await session.submit([{}]);
  expect(await finish(session)).toMatchObject({
    state: 'failed',
    error: expect.stringMatching(/setup failed.*no licence/),
  });
  expect((await collect(session.tasks()))[0].attempts.map(({ outcome }) => outcome)).toEqual(
    range(3).fill('setup-failed'),
  );
});

describe('a host is recycled', () => {
  test('after a number of tasks: at 32 of 32', async () => {
    const pids = await (await open('counted', { maxActive: 1, recycle: { afterTasks: 32 } })).map(range(70).fill({}));
    const hosts = [...new Set(pids)];
    expect(hosts.map((host) => pids.filter((pid) => pid === host).length)).toEqual([32, 32, 6]);
    await tornDown(hosts[1]);
    expect(isAlive(hosts[2])).toBe(true);
  });

  test('at its interval, but only once its task has ended', async () => {
    const [session, gate] = [await open('aging', { recycle: { interval: '400ms' } }), new Gate()];
    const slow = pidOf(session, { gate: gate.path });
    await until(() => ledger.lines.some((line) => line.startsWith('setup aging')));
    // This one starts later, so by its end the first is overdue too.
    await tornDown(await pidOf(session));
    gate.open();
    await tornDown(await slow);
    expect((await collect(session.tasks())).map(({ attempts }) => attempts.length)).toEqual([1, 1]);
  });

  test('when it has been idle too long, which it is not while a task runs', async () => {
    const [session, gate] = [await open('idling', { recycle: { idleTimeout: '200ms' } }), new Gate()];
    const slow = pidOf(session, { gate: gate.path });
    await until(() => ledger.lines.some((line) => line.startsWith('setup idling')));
    await tornDown(await pidOf(session));
    gate.open();
    await tornDown(await slow);
  });

  test('at a time of day, and at no other', async () => {
    const inSeconds = (seconds) => new Date(Date.now() + 1000 * seconds).toTimeString().slice(0, 8);
    const steady = await pidOf(await open('steady', { recycle: { timesOfDay: [inSeconds(-5), inSeconds(3600)] } }));
    const timesOfDay = range(60).map((at) => inSeconds(2 * at));
    await tornDown(await pidOf(await open('punctual', { recycle: { timesOfDay } })));
    expect(isAlive(steady)).toBe(true);
  });

  test('over its memory ceiling', async () => {
    const session = await open('swelling', { maxActive: 1, recycle: { memory: '250MiB' } });
    const [first, ...others] = await session.map([{}, {}, { hoardMb: 300 }, {}]);
    expect(others.map((pid) => pid === first)).toEqual([true, true, false]);
    await tornDown(first);
  });

  test('when its session ends, and then it is shared with no other', async () => {
    const [one, two] = await Promise.all([1, 2].map(() => open('ending', { recycle: { onSessionEnd: true } })));
    const [first, second] = [await pidOf(one), await pidOf(two)];
    expect(first).not.toBe(second);
    await finish(one);
    await tornDown(first);
    expect(await pidOf(two)).toBe(second);
  });

  test('when no session has its environment, and until then it is shared', async () => {
    const [one, two] = await Promise.all([1, 2].map(() => open('shared', { recycle: { whenUnreferenced: true } })));
    const pid = await pidOf(one);
    await finish(one);
    expect(await pidOf(two)).toBe(pid);
    await finish(two);
    await tornDown(pid);
  });
});

describe('state updates', () => {
  test('reach a host in order, each before the tasks that were submitted after it, and keep the host', async () => {
    const session = await open('stateful', { maxActive: 1 });
    const pid = await pidOf(session);
    await session.pause();
    for (const update of [
      () => session.appendState('a'),
      () => session.appendState('b'.repeat(100_000)),
      () => session.setState('c'),
    ]) {
      await update();
      await session.submit([{ state: true }, { state: true }]);
    }
    await session.resume();
    await session.close();
    const seen = (await collect(session.results())).slice(1).map(({ value }) => [value.pid, ...value.state]);
    expect(seen).toEqual([['a'], ['a', 100_000], ['c']].flatMap((state) => [1, 2].map(() => [pid, ...state])));
    await tornDown(pid);
    await expect(session.appendState('late')).rejects.toThrow('is closed');
  });

  test('are replayed to a new host from the last that was set, and reach no other session', async () => {
    const [session, neighbour] = [await open('replayed'), await open('replayed')];
    await session.appendState('forgotten');
    await session.setState('base');
    for (const n of range(120)) await session.appendState(n);
    expect(await pidOf(session, { state: true })).toMatchObject({ state: ['base', ...range(120)], updates: 121 });
    expect(await pidOf(neighbour, { state: true })).toMatchObject({ state: [] });
  });

  test('one that throws fails the session with its cause', async () => {
    const session = await open('poisoned');
    await session.appendState('poison');
    await expect(pidOf(session)).rejects.toThrow('a state update failed: Error: a bad update');
  });
});

test('of 10,000 short tasks, only one that exits, one that spins and one that exhausts memory are charged', async () => {
  const bad = {
    2000: 'process.exit(3)',
    5000: 'for (;;);',
    8000: 'for (const all = []; ; ) all.push(Buffer.alloc(1e7, 1));',
  };
  const options = { maxRetries: 0, taskMaxTime: '8s', stopGrace: '100ms', hostMemoryLimit: '200MiB' };
  const session = await grid.openSession({ module: fixture('script.mjs'), options });
  await session.submit(range(10_003).map((index) => ({ body: bad[index] ?? 'return 1' })));
  expect((await finish(session)).counts).toMatchObject({ succeeded: 10_000, failed: 3 });
  const charged = (await collect(session.tasks())).filter(({ attempts }) =>
    attempts.some(({ outcome }) => outcome !== 'succeeded'),
  );
  expect(charged.map(({ index, error }) => [index, error])).toEqual([
    [2000, 'its host exited with code 3'],
    [5000, expect.stringContaining('taskMaxTime')],
    [8000, expect.stringContaining('hostMemoryLimit (200MiB)')],
  ]);
});

test('a task that writes nonsense to its engine harms only itself', async () => {
  const session = await grid.openSession({ module: fixture('script.mjs'), options: { maxRetries: 0 } });
  const { engines } = running.connection.pids;
  for (const fd of [4, 5]) {
    const body = `fs.writeSync(${fd}, Buffer.alloc(100, 0xfe)); await sleep(60_000)`;
    await expect(session.map([{ body }])).rejects.toThrow('its host broke the protocol');
  }
  expect([await session.map([{ body: 'return 1' }]), running.connection.pids.engines]).toEqual([[1], engines]);
});

test('tasks that take GPUs get their own, as functions and as commands', async () => {
  await running.addEngine('gpu', { pool: 'gpu', slots: 3, env: { CUDA_VISIBLE_DEVICES: '4,5,7' } });
  const [session, gate, seen] = [
    await grid.openSession({ module: fixture('script.mjs'), pool: 'gpu' }),
    new Gate(),
    new Ledger(),
  ];
  const body = `fs.appendFileSync('${seen.path}', process.env.CUDA_VISIBLE_DEVICES + '\\n'); await opened('${gate.path}')`;
  await session.submit([{ body }], { resources: { gpus: 2 } });
  await session.submitCommands([
    { run: `echo $CUDA_VISIBLE_DEVICES >> ${seen.path}; ${gate.wait}`, resources: { gpus: 1 } },
  ]);
  await until(() => seen.lines.length === 2);
  gate.open();
  expect(seen.lines.sort()).toEqual(['4,5', '7']);
});
