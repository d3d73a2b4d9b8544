/** What a task can do through its context, on a real grid. */
import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, ROOT, Running, TestGrid, until } from '@gridloom/harness';
import { collect, fileWith, fixture, Gate, Ledger, range } from '../support.ts';

let running, grid;

beforeAll(async () => {
  running = await TestGrid.start({ engines: 2, slots: 2 });
  grid = await connect({ data: running.data });
});
afterAll(async () => {
  await grid?.close();
  await cleanUp();
});

const open = (options = {}, more = {}) => grid.openSession({ module: fixture('script.mjs'), options, ...more });
const run = async (body, input = {}, options = { maxRetries: 0 }) =>
  (await (await open(options)).map([{ body, ...input }]))[0];
const taskOf = async (session, index = 0) => (await collect(session.tasks()))[index];
const outcomes = async (session) =>
  (await taskOf(session)).attempts.map(({ engine, outcome }) => `${engine} ${outcome}`);

describe('a class', () => {
  test('gets a new instance for each attempt, with its fields set through setters and properties', async () => {
    const session = await grid.openSession({ module: fixture('counter.ts'), options: { maxActive: 1 } });
    expect(await session.map([{ numIterations: 2, label: 'a' }, { numIterations: 3 }])).toEqual([
      { iterations: 20, label: 'a', runs: 1 },
      { iterations: 30, label: 'none', runs: 1 },
    ]);
  });

  test('is asked to stop by a migration, and goes on elsewhere with no retry spent', async () => {
    const session = await grid.openSession({
      module: fixture('counter.ts'),
      options: { maxRetries: 0, stopGrace: '1m' },
    });
    const mapping = session.map([{ numIterations: 1, waits: true }], { name: 'long' });
    await until(async () => (await taskOf(session)).progress === 1);
    expect(await running.json('migrate', session.id, 'long')).toEqual({ count: 1 });
    expect(await mapping).toEqual([{ iterations: 70, label: 'stopped', runs: 1 }]);
    const [first, second] = (await taskOf(session)).attempts;
    expect([first.outcome, second.outcome, first.engine === second.engine]).toEqual(['stopped', 'succeeded', false]);
  });
});

test('an input that does not fit the schema fails without a retry, and names the field', async () => {
  const schema = `export const inputSchema = { type: 'object', properties: { n: { type: 'integer' } } }; export default () => 1;`;
  for (const [module, input] of [
    [fixture('counter.ts'), { numIterations: 'many' }],
    [fileWith('m.mjs', schema), { n: 'x' }],
  ]) {
    const session = await grid.openSession({ module, options: { maxRetries: 5 } });
    await expect(session.map([input])).rejects.toThrow(new RegExp(`inputSchema: ${Object.keys(input)[0]}: `));
    expect(await outcomes(session)).toHaveLength(1);
  }
});

test('a watcher sees progress and interim results, even of a task that never yields, and the last posted is final', async () => {
  const [session, gate] = [await open(), new Gate()];
  const body = `
    for (let n = 1; !fs.existsSync('${gate.path}'); n++) {
      context.progress(n);
      context.postResult({ n });
    }
    context.postResult('last');`;
  await session.submit([{ body }]);
  const seen = [];
  for await (const update of session.watchTask(0)) {
    seen.push(update);
    if (update.value?.n > 1) gate.open();
  }
  const progress = seen.map((update) => update.progress ?? 0);
  expect(progress).toEqual([...progress].sort((a, b) => a - b));
  expect(seen.at(-1)).toMatchObject({ state: 'succeeded', value: 'last' });
  expect(await run(`context.postResult(1); return 2`)).toBe(2);
});

describe('a checkpoint', () => {
  test('replaces the input whole, may name another export, and may be large', async () => {
    const body = `await context.checkpoint({ big: 'x'.repeat(200_000) }, 'later'); process.exit(1)`;
    expect(await run(body, { gone: true }, {})).toEqual({ later: { big: 'x'.repeat(200_000) }, attempt: 2 });
  });

  test('carries the posted result, and the newest wins when none was awaited', async () => {
    const body = `
      if (input.n) return input.n === 50 ? undefined : 'stale';
      context.postResult('posted');
      for (let n = 1; n <= 50; n++) context.checkpoint({ ...input, n });
      throw new Error('once');`;
    expect(await run(body, {}, {})).toBe('posted');
  });

  test('is where a redundant attempt starts, and one that is behind does not replace it', async () => {
    await running.setPool('copies', { rescheduler: { pollPeriod: '50ms', average: { enabled: true } } });
    await Promise.all(['one', 'two'].map((name) => running.addEngine(name, { pool: 'copies' })));
    const [ahead, behind] = [new Gate(), new Gate()];
    const body = `
      const save = (step) => (context.progress(step), context.checkpoint({ ...input, step, from: [...input.from, input.step] }));
      if (context.attempt === 3) return input;
      if (context.attempt === 1) {
        await save(1);
        await opened('${ahead.path}');
        await save(2);
        fs.writeFileSync('${behind.path}', '');
      } else {
        while (input.step === 0) await save(1), (input.step = 1);
        await save(9);
        fs.writeFileSync('${ahead.path}', '');
        await opened('${behind.path}');
      }
      throw new Error('over');`;
    const session = await open(
      { redundantRescheduling: true, taskMaxTime: '1s', maxReschedules: 1 },
      { pool: 'copies' },
    );
    expect(await session.map([{ body, step: 0, from: [] }])).toMatchObject([
      { step: 9, from: expect.arrayContaining([1]) },
    ]);
  });
});

test('subtasks join a closed session, and a parent that runs again does not add them twice', async () => {
  const [session, ledger] = [await open(), new Ledger()];
  const child = (n) => ({ body: `fs.appendFileSync('${ledger.path}', '${n}\\n'); return input.big?.length ?? ${n}` });
  const body = `
    const first = await context.submit(input.children);
    if (context.attempt === 1) process.exit(1);
    context.submit([{ ...input.last, big: 'x'.repeat(100_000) }]);
    return first;`;
  await session.submit([{ body, children: range(3).map(child), last: child(3) }]);
  await session.close();
  const results = (await collect(session.results())).sort((a, b) => a.index - b.index);
  expect(results.map(({ value }) => value)).toEqual([[1, 2, 3], 0, 1, 2, 100_000]);
  expect(ledger.lines.sort()).toEqual(['0', '1', '2', '3']);
});

describe('a data element', () => {
  const read = `
    const element = context.data(input.id);
    const twice = [await element.stream().toArray(), await element.stream().toArray()].map((parts) => Buffer.concat(parts));
    return [element.length, ...twice.map(String)];`;

  test('comes from bytes, a file or a stream, and opens afresh as often as wanted', async () => {
    const sources = [
      Buffer.from('same'),
      fileWith('data', 'same'),
      Readable.from([Buffer.from('sa'), Buffer.from('me')]),
    ];
    const ids = await Promise.all(sources.map((source) => grid.upload(source)));
    expect(new Set(ids)).toEqual(new Set([`gridloom-data:${createHash('sha256').update('same').digest('hex')}`]));
    expect(await run(read, { id: ids[0] })).toEqual([4, 'same', 'same']);
    expect(await run(read, { id: await grid.upload(Buffer.alloc(0)) })).toEqual([0, '', '']);
  });

  test("is open to a task only if its input or its session names it, and a session's is open to commands", async () => {
    const [own, common] = await Promise.all(['own', 'common'].map((text) => grid.upload(Buffer.from(text))));
    const session = await open(
      { maxRetries: 0, maxEngines: 1, maxActive: 1, keepHostOnFailure: true },
      { data: { curve: common } },
    );
    expect(
      await session.map([
        { body: read, id: own },
        { body: read, id: 'curve' },
      ]),
    ).toMatchObject([
      [3, 'own', 'own'],
      [6, 'common', 'common'],
    ]);
    await expect(session.map([{ body: read, id: own.slice(-64) }])).rejects.toThrow(
      "named in neither the task's input nor its session",
    );
    await session.submitCommands([{ run: 'test "$(cat $GRIDLOOM_ELEMENT_CURVE)" = common' }]);
    await session.close();
    expect((await session.wait()).counts).toMatchObject({ succeeded: 3, failed: 1 });
  });

  test('that was never stored, or a file that is not there, fails the call', async () => {
    await expect(run(read, { id: `gridloom-data:${'0'.repeat(64)}` })).rejects.toThrow('there is no blob');
    await expect(grid.upload('/no/such/file')).rejects.toThrow('/no/such/file: there is no such file');
  });
});

test.each([
  ['context.progress(5); context.progress(4)', 'progress fell from 5 to 4'],
  ['context.progress(NaN)', 'progress must be a number from 0'],
  ['context.postResult(/a/)', 'the posted result cannot be sent: result is a RegExp'],
  ['return () => 1', 'the result cannot be sent: result is a function'],
  ['await context.checkpoint(Buffer.alloc(65 * 2 ** 20))', 'over the limit of 64 MiB'],
  ["await context.checkpoint({}, 'absent')", 'no function that the module exports'],
  ['await context.submit([1, /a/])', "a subtask's input cannot be sent: inputs[1] is a RegExp"],
  ['throw new TaskStopped()', 'TaskStopped'],
])('`%s` fails its task alone, with the cause', async (body, cause) => {
  const session = await open({ maxRetries: 0 });
  await session.submit([{ body }, { body: 'return 1' }]);
  await session.close();
  const results = (await collect(session.results())).sort((a, b) => a.index - b.index);
  expect(results).toMatchObject([{ state: 'failed', error: expect.stringContaining(cause) }, { value: 1 }]);
});

test("the example's task is drained, killed and preempted in turn, and redoes only what it had not saved", async () => {
  const pool = 'primes';
  await running.setPool(pool, { preemptionDelay: '0s' });
  await running.addEngine('drained', { pool });
  const session = await grid.openSession({
    module: `${ROOT}/examples/checkpoints/primes.mjs`,
    pool,
    options: { maxRetries: 0, stopGrace: '1m' },
  });
  // Its blocks are many, and each waits for a commit; so it cannot be over before the test has had its turns.
  const [below, block] = [2_000_000, 2500];
  await session.submit([{ below, block }]);
  const watching = collect(session.watchTask(0));
  const isAtWorkOn = (name) =>
    until(async () => {
      const { attempts, progress } = await taskOf(session);
      if (attempts.at(-1).engine !== name || attempts.at(-1).outcome !== 'running') return false;
      return until(async () => (await taskOf(session)).progress > (progress ?? 0));
    });

  await isAtWorkOn('drained');
  await running.rest('PATCH', '/engines/drained', { drain: true });
  const killed = await running.addEngine('killed', { pool });
  await isAtWorkOn('killed');
  await killed.stop('SIGKILL');
  const urgent = await grid.openSession({ pool, options: { urgent: true } });
  await running.addEngine('preempted', { pool });
  await isAtWorkOn('preempted');
  await urgent.submitCommands([{ run: 'true' }]);

  const seen = await watching;
  expect(seen.at(-1).value).toBe(148_933);
  expect(await outcomes(session)).toEqual([
    'drained stopped',
    'killed lost',
    'preempted stopped',
    'preempted succeeded',
  ]);
  const progress = seen.map((update) => update.progress ?? 0);
  expect(progress).toEqual([...progress].sort((a, b) => a - b));

  const { items } = await running.json('logs', session.id, 0);
  const starts = items.flatMap(({ text }) => text.match(/\d+/g).map(Number));
  // The killed engine's last lines may be lost with it, so this is a bound. No more than its last block is done twice.
  expect(starts.length - new Set(starts).size).toBeLessThanOrEqual(1);
  expect(starts).toEqual([...starts].sort((a, b) => a - b));
});

test('the example runs as a program', async () => {
  const example = new Running(process.execPath, ['examples/checkpoints/main.mjs', 10_000], {
    cwd: ROOT,
    env: { GRIDLOOM_DATA: running.data },
  });
  expect(await example.ended).toMatchObject({ code: 0, stdout: '1229\n' });
});
