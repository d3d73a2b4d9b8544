/** Faults of tasks, engines and clients, on one grid with a pool for each. */
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { isAlive, memoryMib, TestGrid, until } from '@gridloom/harness';
import { collect, fixture, Gate, Ledger, metric, range } from '../support.ts';
import { attemptsOf, clientOf, closeAll, openStrict } from './support.ts';

let grid;
let client;

beforeAll(async () => {
  grid = await TestGrid.start();
  client = await clientOf({ data: grid.data });
});
afterAll(closeAll);

test('eight engines are scaled down to one, and no task fails', async () => {
  const engines = await Promise.all(range(8).map((n) => grid.addEngine(`shrinking-${n}`, { pool: 'shrinking' })));
  const [ledger, gate] = [new Ledger(), new Gate()];
  const session = await openStrict(client, { pool: 'shrinking', options: { maxLostAttempts: 1 } });
  await session.submit(range(4).map(() => ({ ledger: ledger.path, gate: gate.path })));
  await session.submitCommands([{ run: `echo >> ${ledger.path}; ${gate.wait}`, repeat: 4 }]);
  await session.submit(range(2000));
  await session.close();
  await until(() => ledger.lines.length === 8);
  expect((await Promise.all(engines.slice(1).map((engine) => engine.stop()))).map(({ code }) => code)).toEqual(
    range(7).map(() => 0),
  );
  gate.open();
  expect(await session.wait()).toMatchObject({ state: 'succeeded', counts: { succeeded: 2008 } });
});

test('an engine is replaced under its name again and again, and the session ends', async () => {
  const [ledger, gate] = [new Ledger(), new Gate()];
  const session = await openStrict(client, { pool: 'replaced' });
  const mapping = session.map([{ ledger: ledger.path, gate: gate.path }]);
  for (const [at, signal] of ['SIGKILL', 'SIGTERM', 'SIGKILL'].entries()) {
    const engine = await grid.addEngine('pod-0', { pool: 'replaced' });
    await until(() => ledger.lines.length > at);
    await engine.stop(signal);
  }
  gate.open();
  await grid.addEngine('pod-0', { pool: 'replaced' });
  await mapping;
  expect(await attemptsOf(session)).toEqual(['pod-0 lost, pod-0 stopped, pod-0 lost, pod-0 succeeded']);
});

test('text that Postgres or protobuf would refuse, in errors, logs and names, spoils no batch', async () => {
  const session = await client.openSession({ module: fixture('script.mjs'), options: { maxRetries: 0 } });
  const bad = String.raw`'a\0b\ud800c'`;
  const bodies = [
    `throw new Error(${bad})`,
    `console.log(${bad}); context.log(${bad})`,
    `return { [${bad}]: ${bad} }`,
    `context.postResult(${bad}); await context.checkpoint({ body: '', x: ${bad} })`,
  ];
  await Promise.all([
    session.submit(
      range(1000).map((n) => ({ body: bodies[n - 500] ?? '' })),
      { name: (_input, n) => (n === 7 ? 'half \ud800' : undefined) },
    ),
    expect(session.submit([{ body: '' }], { name: 'a\0b' })).rejects.toThrow('NUL'),
  ]);
  await session.submitCommands([
    { run: String.raw`printf 'a\0\377\355\240\200' | tee /dev/stderr; exit 1`, labels: { note: 'half \ud800' } },
    { argv: ['\ud800'] },
  ]);
  await session.close();
  expect((await session.wait()).counts).toMatchObject({ succeeded: 999, failed: 3 });
  expect((await collect(session.results())).find(({ index }) => index === 502).value).toEqual({
    'a\0b\ud800c': 'a\0b\ud800c',
  });
  expect((await grid.json('results', session.id)).items[1000].stdout).toMatch(/^a\0\uFFFD+$/);
  expect((await grid.json('tasks', session.id)).items).toHaveLength(1002);
});

test.each([
  ['cancel', 'the engine'],
  ['time-out', 'a launcher'],
  ['kill', 'the engine'],
  ['kill', 'a launcher'],
])(
  'no grandchild of a command outlives a %s, not even one that ignores SIGTERM, if %s starts it',
  async (how, starter) => {
    const pool = `${how}-${starter.split(' ')[1]}`;
    const engine = await grid.addEngine(pool, { pool });
    const ledger = new Ledger();
    const session = await client.openSession({ pool, options: { stopGrace: '200ms' } });
    const note = `echo $BASHPID >> ${ledger.path}`;
    await session.submitCommands([
      { run: 'true', repeat: starter === 'a launcher' ? 3 : 0 },
      {
        run: `( (trap '' TERM; ${note}; exec sleep 600) & (${note}; exec sleep 600) & ${note}; wait ) & wait`,
        maxTime: how === 'time-out' ? '2s' : '1h',
      },
    ]);
    await until(() => ledger.lines.length === 3);
    if (how === 'cancel') await session.cancel();
    if (how === 'kill') await engine.stop('SIGKILL');
    await until(() => !ledger.lines.map(Number).some(isAlive));
    expect(ledger.lines).toHaveLength(3);
    await engine.stop();
  },
);

test('500 MB with no newline, and a client that stops reading, cost little memory and hold nobody up', async () => {
  const { brokers, engines } = grid.connection.pids;
  const unread = await openStrict(await clientOf({ data: grid.data }));
  await unread.submit([1]);
  const reader = unread.results();
  await reader.next();
  const before = [...brokers, ...engines].map((pid) => memoryMib(pid, 'VmHWM'));

  const flood = await client.openSession({ options: { maxOutput: '64MiB' } });
  await flood.submitCommands([{ run: 'head -c 500000000 /dev/zero', statusLines: true }]);
  await unread.submit(range(4000).map(() => ({ bytes: 60_000 })));
  expect(await (await openStrict(client)).map([1, 2])).toEqual([1, 2]);
  await Promise.all([flood, unread].map((session) => session.close().then(() => session.wait())));

  const growth = [...brokers, ...engines].map((pid, at) => memoryMib(pid, 'VmHWM') - before[at]);
  // A broker's heap grows by about 200 MiB under any load. Holding the unread results would add 240 to that.
  expect(growth[0]).toBeLessThan(350);
  expect(growth[1]).toBeLessThan(250);
  expect(await collect(flood.results())).toMatchObject([{ error: expect.stringContaining('500000000 bytes was cut') }]);
  let read = 1;
  for await (const _ of reader) read++;
  expect(read).toBe(4001);
});

test('an engine that fails everything loses no task, and a task that fails everywhere takes no engine out', async () => {
  await Promise.all(['sick', 'well-1', 'well-2', 'well-3'].map((name) => grid.addEngine(name, { pool: 'ward' })));
  const open = () => client.openSession({ pool: 'ward', module: fixture('act.mjs') });
  const values = await (
    await open()
  ).map(range(200).map(() => ({ failsOn: ['sick'], sleepMs: 5, sleepsOn: { sick: 0 } })));
  expect(values.filter(({ engine }) => engine !== 'sick')).toHaveLength(200);

  for (const _ of range(4)) await expect((await open()).map([{ fails: 99 }])).rejects.toThrow('no luck');
  expect((await client.engines()).filter(({ name }) => name.startsWith('well')).map(({ state }) => state)).toEqual([
    'online',
    'online',
    'online',
  ]);
  expect(await (await open()).map([1])).toEqual([1]);
});

test('50,000 urgent tasks that no engine matches hold up no plain one', async () => {
  const require = [{ property: 'type', op: 'equal', value: 'none' }];
  const urgent = await openStrict(client, { priority: 10, options: { urgent: true } });
  await urgent.submit(range(50_000), { require });
  expect([await (await openStrict(client, { priority: 1 })).map([1]), await urgent.map([2])]).toEqual([[1], [2]]);
  expect((await urgent.cancel()).counts).toMatchObject({ succeeded: 1, cancelled: 50_000 });
});

test('engines that join late get slow tasks, even those that an earlier engine holds as spare ones', async () => {
  await grid.addEngine('first', { pool: 'growing' });
  const [ledger, gate] = [new Ledger(), new Gate()];
  const session = await openStrict(client, { pool: 'growing' });
  await session.map(range(500));
  const mapping = session.map(range(3).map(() => ({ ledger: ledger.path, gate: gate.path })));
  await until(() => ledger.lines.length === 1);
  await Promise.all(['second', 'third'].map((name) => grid.addEngine(name, { pool: 'growing' })));
  await until(() => ledger.lines.length === 3);
  gate.open();
  expect((await mapping).map(({ engine }) => engine).sort()).toEqual(['first', 'second', 'third']);
});

test('blocked, paused and unmatchable tasks ask for no engines', async () => {
  await grid.setPool('scaled', { engineGroups: { workers: { slots: 4, properties: { type: 'plain' } } } });
  const open = async (spec, tasks) => {
    const session = await client.openSession({ pool: 'scaled', ...spec });
    await session.submitCommands(tasks);
    return session;
  };
  const paused = await open({}, [{ run: 'true', repeat: 3 }]);
  await paused.pause();
  const nowhere = [{ property: 'type', op: 'equal', value: 'none' }];
  const sessions = [
    await open({ delay: '1h' }, [{ run: 'true' }]),
    await open({ after: [paused.id] }, [{ run: 'true' }]),
    await open({ priority: 0 }, [{ run: 'true' }]),
    await open({}, [
      { name: 'a', run: 'true', require: nowhere },
      { run: 'true', after: ['a'], repeat: 500 },
      { run: 'true', resources: { slots: 5 } },
      { barrier: true },
      { run: 'true', repeat: 500 },
    ]),
  ];
  await Promise.all(sessions.map((session) => session.explain()));
  const wanted = () => metric(grid.connection.metrics, 'gridloom_slots_wanted{pool="scaled",group="workers"}');
  expect([await wanted(), await metric(grid.connection.metrics, 'gridloom_tasks_held{pool="scaled"}')]).toEqual([0, 6]);
  await paused.resume();
  await until(async () => (await wanted()) === 3);
});
