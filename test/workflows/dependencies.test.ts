import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, TestGrid, until } from '@gridloom/harness';
import { collect, fileWith, fixture, Gate, Ledger, range } from '../support.ts';

let grid;
let client;

beforeAll(async () => {
  grid = await TestGrid.start({ slots: 4, brokers: 2 });
  client = await connect({ data: grid.data });
});
afterAll(async () => {
  await client.close();
  await cleanUp();
});

const noting = (ledger) => (word) => `echo ${word} >> ${ledger.path}`;
const states = async (session) => (await collect(session.tasks())).map(({ state }) => state);

async function submit(file) {
  const { status, body } = await grid.rest('POST', '/sessions', file);
  if (status !== 201) throw new Error(JSON.stringify(body));
  return client.session(body.id);
}

test('a session file waits by names, forward too, and cleans up', async () => {
  const ledger = new Ledger();
  const note = noting(ledger);
  const file = {
    perEngine: { start: [note('start'), 'exit 1'], stop: [note('stop')] },
    cleanup: [note('end')],
    tasks: [
      { name: 'last', run: note('last'), after: ['middle'] },
      { name: 'middle', run: note('middle'), repeat: 3, after: ['first'], cleanup: [note('tidy')] },
      { name: 'first', run: note('first') },
    ],
  };
  const { code, stderr } = await grid.cli(['run', fileWith('s.json', file)]);
  expect([code, stderr]).toEqual([0, expect.stringContaining('start command 1 failed on local-1')]);
  expect(ledger.lines).toEqual(['start', 'first', 'middle', 'middle', 'middle', 'tidy', 'last', 'end', 'stop']);
});

test('a failure blocks only what depends on it, until a retry', async () => {
  const gate = new Gate();
  const file = {
    tasks: [{ name: 'a', run: `test -e ${gate.path}` }, { run: 'true', after: ['a'] }, { run: 'echo free' }],
  };
  const { code, stdout, stderr } = await grid.cli(['run', fileWith('s.json', file)]);
  expect([code, stdout]).toEqual([1, 'free\n']);
  expect(stderr).toMatch(/error-wait: 1 succeeded, 1 failed, 1 waiting.*\ntask 1 is blocked: task 0/);
  const [, id] = /session (\S+)/.exec(stderr);
  expect((await grid.cli(['wait', id])).code).toBe(1);
  expect((await grid.cli(['explain', id, 1])).stdout).toContain('task 0');

  gate.open();
  expect((await grid.json('retry', id)).state).not.toBe('error-wait');
  expect((await grid.cli(['wait', id])).code).toBe(0);
  expect((await collect(client.session(id).tasks()))[0].attempts.map(({ outcome }) => outcome)).toEqual([
    'failed',
    'succeeded',
  ]);
});

test('a failure spreads where that is asked for, and a retry takes it back', async () => {
  const gate = new Gate();
  const session = await submit({
    options: { failOnDependencyFailure: true },
    tasks: [
      { name: 'a', run: `test -e ${gate.path}` },
      { name: 'b', run: 'true', after: ['a'], repeat: 3000 },
      { run: 'true', after: ['b'] },
    ],
  });
  expect(await session.wait()).toMatchObject({ state: 'failed', counts: { failed: 3002 } });
  await session.skip('b');
  gate.open();
  await session.retry();
  expect(await session.wait()).toMatchObject({ state: 'succeeded', counts: { succeeded: 2, skipped: 3000 } });
});

test.each([
  ['stop', { state: 'error-wait', counts: { failed: 2, waiting: 3 } }],
  ['cancel', { state: 'failed', counts: { failed: 2, cancelled: 3 } }],
])('onFailure: %s acts at the n-th failure', async (onFailure, expected) => {
  const session = await submit({
    options: { onFailure, maxFailures: 2, maxActive: 1 },
    tasks: [{ run: 'false', repeat: 5 }],
  });
  expect(await session.wait()).toMatchObject(expected);
});

test('a session waits for another, or for its task, and fails with it if asked', async () => {
  const [gate, ledger] = [new Gate(), new Ledger()];
  const note = noting(ledger);
  const first = await submit({
    tasks: [{ name: 'quick', run: note('quick') }, { run: `${gate.wait}; ${note('slow')}` }],
  });
  const whole = await submit({ after: [first.id], tasks: [{ run: note('whole') }] });
  const part = await submit({ tasks: [{ run: note('part'), after: [{ session: first.id, task: 'quick' }] }] });
  await part.wait();
  expect((await whole.explain()).summary).toMatch(/another session|depends on/);
  gate.open();
  await whole.wait();
  expect(ledger.lines).toEqual(['quick', 'part', 'slow', 'whole']);

  const bad = await submit({ tasks: [{ run: 'false' }] });
  const [waits, fails] = await Promise.all(
    [false, true].map((failOnDependencyFailure) =>
      submit({ after: [bad.id], options: { failOnDependencyFailure }, tasks: [{ run: 'true' }] }),
    ),
  );
  expect([(await waits.wait()).state, (await fails.wait()).state]).toEqual(['error-wait', 'failed']);
  await bad.skip(0);
  await until(async () => (await waits.status()).state === 'succeeded');
});

test('unknown names and cycles are refused at submission, and the session goes on', async () => {
  const [one, two] = await Promise.all([client.openSession(), client.openSession()]);
  await expect(one.submitCommands([{ run: 'a', after: ['nobody'] }])).rejects.toThrow('there is no task "nobody"');
  const ring = [
    { name: 'a', run: 'a', after: ['b'] },
    { name: 'b', run: 'b', after: ['a'] },
  ];
  await expect(one.submitCommands(ring)).rejects.toThrow('a -> b -> a');
  await expect(client.openSession({ after: ['missing'] })).rejects.toThrow('there is no session "missing"');
  await one.submitCommands([{ run: 'true', after: [{ session: two.id }] }]);
  await expect(two.submitCommands([{ run: 'true', after: [{ session: one.id }] }])).rejects.toThrow(
    'these wait for each other',
  );
  await Promise.all([one.close(), two.close()]);
  expect((await one.wait()).counts).toMatchObject({ total: 1, succeeded: 1 });
});

test.each(['cancel', 'delete'])('a %s runs the cleanups of what had started, and no others', async (action) => {
  const ledger = new Ledger();
  const note = noting(ledger);
  const session = await submit({
    cleanup: [note('session')],
    tasks: [
      { name: 'a', run: `${note('a')}; sleep 100`, cleanup: [note('after-a')] },
      { run: 'true', after: ['a'], cleanup: [note('after-b')] },
    ],
  });
  await until(() => ledger.lines.length === 1);
  await session[action]();
  await until(() => ledger.lines.includes('session'));
  expect(ledger.lines).toEqual(['a', 'after-a', 'session']);
});

test('an engine that joins late runs the start commands, and the stop commands when it leaves', async () => {
  const [gate, ledger] = [new Gate(), new Ledger()];
  const note = noting(ledger);
  const session = await submit({
    pool: 'late',
    perEngine: { start: [note('start $GRIDLOOM_ENGINE')], stop: [note('stop $GRIDLOOM_ENGINE')] },
    tasks: [{ run: `${note('task')}; ${gate.wait}`, repeat: 2 }],
  });
  await grid.addEngine('early', { pool: 'late' });
  await until(() => ledger.lines.length === 2);
  const late = await grid.addEngine('late', { pool: 'late' });
  await until(() => ledger.lines.length === 4);
  await late.stop();
  gate.open();
  await session.wait();
  expect(ledger.lines).toEqual(['start early', 'task', 'start late', 'task', 'stop late', 'task', 'stop early']);
});

test('a start can be put off, and an ended session deleted by itself', async () => {
  const startAt = new Date(Date.now() + 1500).toISOString();
  const sessions = await Promise.all(
    [{ delay: '1.5s' }, { startAt }].map((when) => submit({ ...when, tasks: [{ run: 'true' }] })),
  );
  const brief = await submit({ options: { deleteAfter: '0s' }, tasks: [] });
  for (const session of sessions) {
    await session.wait();
    const [{ attempts }] = await collect(session.tasks());
    expect(Date.parse(attempts[0].endedAt)).toBeGreaterThanOrEqual(Date.parse(startAt));
  }
  await until(async () => (await grid.rest('GET', `/sessions/${brief.id}`)).status === 404);
});

test('a checking barrier cancels the rest', async () => {
  const session = await client.openSession();
  await session.submitCommands([
    { run: 'false' },
    { barrier: true },
    { run: 'true' },
    { barrier: 'check' },
    { run: 'false' },
    { barrier: 'check' },
    { run: 'true' },
  ]);
  await session.close();
  await session.wait();
  expect(await states(session)).toEqual([
    'failed',
    'succeeded',
    'succeeded',
    'succeeded',
    'failed',
    'succeeded',
    'cancelled',
  ]);
});

test("barriers and dependencies of function tasks hold across the scheduler's death", async () => {
  const [gate, ledger] = [new Gate(), new Ledger()];
  const session = await client.openSession({ module: fixture('script.mjs') });
  const body = (word, wait = '') => ({ body: `${wait} fs.appendFileSync('${ledger.path}', '${word}\\n');` });
  const waiting = `await opened('${gate.path}');`;
  await session.submit([body('a', waiting)], { name: 'held' });
  await session.submit(range(20).map(() => body('free')));
  await session.submit(
    range(50).map((at) => body(`chain ${at}`)),
    { after: (_input, at) => (at === 0 ? ['held'] : [20 + at]) },
  );
  await session.barrier();
  await session.barrier();
  await session.submit(range(20).map(() => body('late')));
  await session.close();
  await until(async () => (await session.status()).counts.succeeded === 20);

  const scheduler = grid.connection.pids.brokers[await grid.schedulerOf()];
  process.kill(scheduler, 'SIGKILL');
  await until(
    async () =>
      !grid.connection.pids.brokers.includes(scheduler) && (await session.explain(80)).summary.includes('barrier'),
  );
  expect(ledger.lines).toHaveLength(20);
  gate.open();
  expect((await session.wait()).state).toBe('succeeded');
  expect(ledger.lines.slice(20)).toEqual([
    'a',
    ...range(50).map((at) => `chain ${at}`),
    ...range(20).map(() => 'late'),
  ]);
});
