import { randomBytes } from 'node:crypto';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, freePort, isAlive, ROOT, Running, TestGrid, until } from '@gridloom/harness';
import { collect, fileWith, fixture, Gate, Ledger, range } from '../support.ts';

let running;
let grid;
const open = (options) => grid.openSession({ module: fixture('act.mjs'), ...options });

beforeAll(async () => {
  running = await TestGrid.start({ engines: 2, slots: 1, env: { KEPT_FOR_TASKS: 'yes' } });
  grid = await connect({ data: running.data });
});
afterAll(async () => {
  await grid?.close();
  await cleanUp();
});

describe('map', () => {
  test('gives values in the order of the inputs, and each task runs once', async () => {
    const ledger = new Ledger();
    const values = await (await open()).map(range(5000).map((value) => ({ value, ledger: ledger.path })));
    expect(values).toEqual(range(5000));
    expect(ledger.lines.map((line) => parseInt(line)).sort((a, b) => a - b)).toEqual(range(5000));
  });

  test('takes JSON, bytes and no value, small and large', async () => {
    const large = randomBytes(5 * 2 ** 20);
    const inputs = [null, undefined, 0, '', 'NUL \0, half \ud800, é, 😀', { value: { a: [1.5] } }, 'x'.repeat(300_000)];
    const session = await open();
    const values = await session.map(inputs);
    expect(JSON.stringify(values)).toBe(JSON.stringify(inputs.map((input) => input?.value ?? input)));
    expect(values[1]).toBeUndefined();
    const [empty, few, many] = await session.map([Buffer.alloc(0), Buffer.from([0, 255]), large]);
    expect([empty.length, [...few], large.equals(many)]).toEqual([0, [0, 255], true]);
  });

  test('carries many values that are just under the size of a blob', async () => {
    const values = await (await open()).map(range(300).map(() => ({ bytes: 60_000 })));
    expect(values.every((value, index) => value.equals(Buffer.alloc(60_000, index)))).toBe(true);
  });

  test('takes any iterable, and many maps at once each get their own', async () => {
    const session = await grid.openSession({ module: fixture('square.mjs') });
    async function* slowly() {
      for (const n of [2, 3]) yield await session.map([n]).then(([square]) => square);
    }
    const maps = [
      session.map(slowly()),
      session.map(new Set([5])),
      session.map([]),
      ...range(200).map((n) => session.map([n])),
    ];
    expect(await Promise.all(maps)).toEqual([[16, 81], [25], [], ...range(200).map((n) => [n * n])]);
  });

  test('retries a failed task, and rejects when one fails for good', async () => {
    const session = await open({ options: { maxRetries: 2 } });
    expect(await session.map([{ fails: 2 }])).toMatchObject([{ attempt: 3 }]);
    await expect(session.map([1, { fails: 3, message: 'bad trade' }])).rejects.toMatchObject({
      name: 'TaskError',
      position: 1,
      message: `task 2 of session ${session.id} failed: RangeError: bad trade`,
    });
    const tasks = await collect(session.tasks());
    expect(tasks[2].attempts.map(({ number, outcome }) => `${number} ${outcome}`)).toEqual([
      '1 failed',
      '2 failed',
      '3 failed',
    ]);
  });

  test('stops waiting when its signal fires, and the task goes on', async () => {
    const gate = new Gate();
    const session = await open();
    const controller = new AbortController();
    const mapping = session.map([{ gate: gate.path }], { signal: controller.signal });
    await until(async () => (await session.status()).counts.running === 1);
    controller.abort(new Error('enough'));
    await expect(mapping).rejects.toThrow('enough');
    gate.open();
    await session.close();
    expect(await session.wait()).toMatchObject({ state: 'succeeded' });
  });
});

describe('a session', () => {
  test('gives each result once to a process that attaches, which then exits by itself', async () => {
    const session = await grid.openSession({ module: fixture('square.mjs') });
    expect(await session.submit(range(3000))).toEqual({ count: 3000, ranges: [{ first: 0, count: 3000 }] });
    const script = `
      import { connect } from 'gridloom';
      const grid = await connect();
      let count = 0;
      for await (const { index, value } of grid.session('${session.id}').results()) if (value === index * index) count++;
      console.log(count);
      await grid.close();`;
    const reader = new Running(process.execPath, ['--input-type=module', '-e', script], {
      cwd: ROOT,
      env: { GRIDLOOM_DATA: running.data },
    });
    await session.close();
    expect(await reader.ended).toEqual({ code: 0, stdout: '3000\n', stderr: '' });

    const rest = await collect(session.results({ after: 2990 }));
    expect(rest.map(({ sequence }) => sequence)).toEqual(range(10).map((i) => 2991 + i));
    await expect(session.submit([1])).rejects.toMatchObject({
      code: 'conflict',
      message: expect.stringContaining('is closed'),
    });
  });

  test('is cancelled at once, keeps its finished results, and stops what runs', async () => {
    const ledger = new Ledger();
    const session = await open();
    await session.map([1, 2, 3]);
    await session.submit(range(20_000).map(() => ({ blockUntil: '/nowhere', ledger: ledger.path })));
    await until(() => ledger.lines.length === 2);
    expect(await session.cancel()).toMatchObject({
      state: 'cancelled',
      counts: { total: 20_003, succeeded: 3, cancelled: 20_000, waiting: 0 },
    });

    const results = await collect(session.results());
    expect(new Set(results.map(({ index }) => index)).size).toBe(20_003);
    expect(results.filter(({ state }) => state === 'succeeded')).toHaveLength(3);
    await until(() => ledger.lines.every((line) => !isAlive(Number(line.split(' ')[3]))));
    expect(ledger.lines).toHaveLength(2);
  });

  test('has single tasks cancelled, by index or by name, wherever they wait', async () => {
    const gate = new Gate();
    const session = await open();
    await session.submit(
      range(3000).map(() => ({ gate: gate.path })),
      { name: (_input, at) => (at >= 500 && at < 2900 ? 'middle' : undefined) },
    );
    await until(async () => (await session.status()).counts.running === 2);
    await Promise.all([session.cancelTask(0), session.cancelTask(2999), session.cancelTask('middle')]);
    expect((await session.status()).counts.cancelled).toBe(2402);
    gate.open();
    await session.close();
    expect((await session.wait()).counts).toMatchObject({ succeeded: 598, cancelled: 2402 });
    await expect(session.cancelTask(3000)).rejects.toMatchObject({ code: 'not-found' });
  });

  test('takes commands beside functions', async () => {
    const session = await open();
    await session.submit([7]);
    await session.submitCommands([{ run: 'exit $GRIDLOOM_REPEAT_INDEX', repeat: 2 }]);
    await session.close();
    const results = (await collect(session.results())).sort((a, b) => a.index - b.index);
    expect(results).toMatchObject([
      { value: 7 },
      { state: 'succeeded', exitCode: 0 },
      { state: 'failed', exitCode: 1 },
    ]);
  });
});

describe('hosts', () => {
  test('are reused, and get the environment without the secrets', async () => {
    const values = await (await open()).map(range(50).map(() => ({ env: true })));
    expect(new Set(values.map(({ pid }) => pid)).size).toBeLessThanOrEqual(2);
    expect(values[0].env.KEPT_FOR_TASKS).toBe('yes');
    expect(JSON.stringify(values[0].env)).not.toMatch(new RegExp(`${running.connection.token}|postgres://`));
  });

  test('run a TypeScript module with its imports, set up once and torn down when recycled', async () => {
    const ledger = new Ledger();
    const session = await grid.openSession({
      module: fixture('typed/scale.ts'),
      init: { factor: 3, ledger: ledger.path },
      options: { maxRetries: 0, keepHostOnFailure: true },
    });
    expect(await session.map(range(100))).toEqual(range(100).map((n) => 3 * n));
    await expect(session.map([-1])).rejects.toMatchObject({
      result: { error: expect.stringMatching(/it is negative\n.*times\.ts:2/) },
    });

    const setups = ledger.lines;
    expect(new Set(setups).size).toBe(setups.length);
    await (await open()).map(range(20).map(() => ({ sleepMs: 20 })));
    await until(() => ledger.lines.length === 2 * setups.length);
    expect(ledger.lines.slice(setups.length).sort()).toEqual(
      setups.map((line) => line.replace('setup', 'teardown')).sort(),
    );
  });

  test('blame only the task that was running when one dies', async () => {
    const session = await open();
    await session.map(range(3000).map((value) => ({ value, exits: value === 2000 ? 1 : 0 })));
    const retried = (await collect(session.tasks())).filter(({ attempts }) => attempts.length > 1);
    expect(retried).toMatchObject([
      {
        index: 2000,
        attempts: [{ outcome: 'failed', error: 'its host exited with code 7' }, { outcome: 'succeeded' }],
      },
    ]);
  });

  test('hold up no other task when one blocks its thread among short ones', async () => {
    const [gate, ledger] = [new Gate(), new Ledger()];
    const session = await open();
    const mapping = session.map(
      range(4000).map((value) => ({ value, ledger: ledger.path, blockUntil: value === 2000 && gate.path })),
    );
    await until(async () => (await session.status()).counts.succeeded === 3999);
    gate.open();
    expect(await mapping).toEqual(range(4000));
    expect(ledger.lines).toHaveLength(4000);
  });

  test("keep each attempt's console output", async () => {
    const session = await open();
    await session.map([{ say: 'first' }, { say: 'second', fails: 1 }]);
    expect(await running.cli(['logs', session.id, 1])).toEqual({
      code: 0,
      stdout: 'second\nattempt 1\nsecond\nattempt 2\n',
      stderr: 'second!\n--- attempt 2\nsecond!\n',
    });
  });

  test('fail only the task whose result or error cannot be stored as it is', async () => {
    const session = await open({ options: { maxRetries: 0 } });
    await session.submit([
      { unencodable: true },
      { fails: 1, message: `NUL \0 half \ud800 ${'é'.repeat(100_000)}` },
      ...range(1000),
    ]);
    await session.close();
    const failed = (await collect(session.results()))
      .filter(({ state }) => state === 'failed')
      .sort((a, b) => a.index - b.index);
    expect(failed.map(({ index }) => index)).toEqual([0, 1]);
    expect(failed[0].error).toContain('result.when is a promise');
    expect(failed[1].error).toMatch(/^RangeError: NUL \uFFFD half \uFFFD é{1900,2048}.? \[cut\]$/);
  });
});

describe('bad input', () => {
  test.each([
    ['is missing', () => '/nowhere/task.mjs', 'there is no such file'],
    ['has a syntax error', () => fileWith('task.mjs', 'export default (\n'), 'task.mjs:2:1: Unexpected end of file'],
    [
      'imports what is not there',
      () => fileWith('task.mjs', 'import "nothing-here"; export default () => 1'),
      'Could not resolve "nothing-here"',
    ],
    ['has no default export', () => fileWith('task.mjs', 'export const run = () => 1'), 'has no default export'],
  ])('a module that %s is refused in one line', async (_name, module, message) => {
    const error = await grid.openSession({ module: module() }).catch((thrown) => thrown);
    expect(error).toMatchObject({ code: 'invalid', message: expect.stringContaining(message) });
    expect(error.message).not.toContain('\n');
  });

  test.each([
    [
      'throws as it loads',
      'throw new Error("no licence"); export default () => 1',
      'the module did not load: Error: no licence',
    ],
    ['exports no function', 'export default 5', 'its default export is neither a function nor a class'],
    [
      'cannot be set up',
      'export function setup() { throw new Error("no data") }; export default () => 1',
      "the module's setup failed: Error: no data",
    ],
  ])('a module that %s ends its session with the cause', async (_name, source, message) => {
    const session = await grid.openSession({ module: fileWith('task.mjs', source) });
    await expect(session.map(range(1000))).rejects.toThrow(message);
    expect(await session.status()).toMatchObject({ state: 'failed', error: expect.stringContaining(message) });
  });

  test('a CommonJS module works', async () => {
    const session = await grid.openSession({
      module: fileWith('task.cjs', 'module.exports = (path) => require("node:path").basename(path)'),
    });
    expect(await session.map(['/a/b'])).toEqual(['b']);
  });

  test.each([
    [{ options: { maxRetrys: 1 } }, 'options: unknown key "maxRetrys"; did you mean "maxRetries"?'],
    [{ options: { taskMaxTime: 30 } }, 'options.taskMaxTime: must be a duration with its unit'],
    [{ priority: 11 }, 'priority: must be at most 10'],
    [{ require: [{ cel: 'memoryMb > 1' }] }, 'require[0].cel: unknown name "memoryMb"'],
    [{ options: { slaGroup: 'gold' } }, 'options.slaGroup: pool default has no group "gold"'],
  ])('%j is refused, naming the field', async (options, message) => {
    await expect(open(options)).rejects.toMatchObject({ code: 'invalid', message: expect.stringContaining(message) });
  });

  test('inputs that cannot be tasks are refused, and harm no other call', async () => {
    const session = await open();
    const [bad, good] = await Promise.allSettled([session.map([1], { require: [{ cel: '1 +' }] }), session.map([2])]);
    expect([bad.reason.message, good.value]).toEqual([expect.stringContaining('require[0].cel'), [2]]);
    await expect(session.map([1, [/a/]])).rejects.toThrow('input 1 cannot be sent: input[0] is a RegExp');
    await expect(session.map('abc')).rejects.toThrow('map takes an array');
    await expect((await grid.openSession()).map([1])).rejects.toThrow('the session has no module');
    await expect(grid.session('nonesuch').status()).rejects.toMatchObject({ code: 'not-found' });
  });

  test('connect rejects for a wrong token and for no grid', async () => {
    const [broker] = running.connection.brokers;
    await expect(connect({ broker, token: 'wrong' })).rejects.toMatchObject({ code: 'unauthenticated' });
    await expect(connect({ broker: `127.0.0.1:${await freePort()}`, token: 'any' })).rejects.toMatchObject({
      code: 'unreachable',
    });
  });
});
