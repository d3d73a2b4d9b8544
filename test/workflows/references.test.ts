/** Results as inputs, tasks that hand their answer over, and subtasks that travel with a result, on a real grid. */
import { createHash, randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, TestGrid, until } from '@gridloom/harness';
import { SessionServiceService as Sessions, TaskSpec } from '@gridloom/proto';
import { Connection } from '@gridloom/rpc';
import { collect, fixture, Gate, Ledger, range } from '../support.ts';

let running, grid;

beforeAll(async () => {
  running = await TestGrid.start({ slots: 2 });
  grid = await connect({ data: running.data });
});
afterAll(async () => {
  await grid?.close();
  await cleanUp();
});

const open = (options = {}, client = grid) =>
  client.openSession({ module: fixture('refer.mjs'), options: { maxRetries: 0, keepHostOnFailure: true, ...options } });
const echo = (value) => ({ body: 'return input.value', value });
/** It fails until the gate is open. */
const flaky = (mended, value) => ({
  body: `if (!fs.existsSync('${mended.path}')) throw new RangeError('not yet'); return ${value}`,
});
const states = async (session) => (await collect(session.tasks())).map(({ state }) => state);
const valueOf = async (session, index) => (await collect(session.watchTask(index))).at(-1).value;
const hasHandedOver = (session, index) =>
  until(async () => (await session.explain(index)).summary.includes('handed its answer'));

async function finish(session, inputs) {
  await session.submit(inputs);
  await session.close();
  return (await collect(session.results())).sort((a, b) => a.index - b.index);
}

describe('a reference in an input', () => {
  test.each(['whole', 'json'])('gives its task the value, with values: %s', async (values) => {
    const session = await open({ values });
    await session.submit([1, 2, 3]);
    const [a, b, c] = range(3).map((index) => session.resultOf(index));
    expect(await session.map([[a, b, c, a], c, echo({ deep: [{ a }], own: 'text' })])).toEqual([
      7,
      3,
      { deep: [{ a: 1 }], own: 'text' },
    ]);
    expect((await collect(session.tasks()))[3].after).toEqual([{ first: 0, last: 2 }]);
  });

  test('stands anywhere, for a value of any kind or size', async () => {
    const session = await open();
    const large = randomBytes(300_000);
    await session.submit([echo(5n), Buffer.from('bytes'), undefined, { $result: 0 }, large, 'x'.repeat(100_000)]);
    const [big, bytes, none, lookalike, blob, text] = range(6).map((index) => session.resultOf(index));
    const body = `const { map, set, rest, blob, text } = input;
      const hash = (await import('node:crypto')).createHash('sha256').update(blob).digest('hex');
      return [[...map].flat().map(String), [...set].map(String), JSON.stringify(rest), hash, text.length]`;
    const input = { body, map: new Map([[big, bytes]]), set: new Set([big, 1]), rest: [none, lookalike], blob, text };
    const wanted = [
      ['5', 'bytes'],
      ['5', '1'],
      '[null,{"$result":0}]',
      createHash('sha256').update(large).digest('hex'),
      1e5,
    ];
    // The second is large itself.
    expect(await session.map([input, { ...input, padding: large }])).toEqual([wanted, wanted]);
  });

  test('works for a tree, and for one task with more results than fit in a message', async () => {
    const session = await open();
    await session.submit(range(512));
    await session.submit(range(511).map((at) => [session.resultOf(2 * at), session.resultOf(2 * at + 1)]));
    expect(await valueOf(session, 1022)).toBe((511 * 512) / 2);

    await session.submit(range(700).map((at) => ({ body: `return '${at} '.padEnd(7000, '.')` })));
    const parts = range(700).map((at) => session.resultOf(1023 + at));
    expect(await session.map([{ body: 'return input.parts.map((part) => parseInt(part))', parts }])).toEqual([
      range(700),
    ]);
  });

  test('waits for a failed task until it is retried, and sees no value for one that is skipped', async () => {
    const [session, mended] = [await open(), new Gate()];
    await session.submit([flaky(mended, 4), { body: 'throw 1' }, echo([session.resultOf(0), session.resultOf(1)])]);
    expect(await session.wait()).toMatchObject({ state: 'error-wait' });
    mended.open();
    await session.retry(0);
    await session.skip(1);
    expect(await valueOf(session, 2)).toEqual([4, undefined]);
  });

  test('to another session waits for it, and for a retry that comes before its task has started', async () => {
    const [source, session, gate] = [await open(), await open(), new Gate()];
    const body = "return context.attempt + '.'.repeat(100_000)";
    await source.submit([{ body, gate: gate.path }]);
    const first = session.map([{ body: 'return parseInt(input.text)', text: source.resultOf(0) }]);
    await until(async () => (await states(source))[0] === 'running');
    gate.open();
    expect(await first).toEqual([1]);

    await session.pause();
    await session.submit([{ body: 'return parseInt(input.text)', text: source.resultOf(0) }]);
    await session.explain(1);
    rmSync(gate.path);
    await source.retry(0);
    await session.resume();
    await until(async () => (await session.explain(1)).summary.includes(source.id));
    gate.open();
    expect(await valueOf(session, 1)).toBe(2);
    expect((await collect(session.tasks()))[1].attempts).toHaveLength(1);
  });

  test("to nothing, to another user's task or in a cycle is refused, and the session goes on", async () => {
    const { token } = (await running.rest('POST', '/tokens', { name: 'ann', role: 'user' })).body;
    const ann = await connect({ data: running.data, token });
    const [secret, session] = [await open(), await open({}, ann)];
    await secret.map([1]);
    const refused = (input, client = ann) =>
      client
        .session(session.id)
        .submit(input)
        .catch(({ message }) => message);
    expect(await refused([session.resultOf(5)])).toBe('tasks[0] refers to task 5, and there is none yet');
    expect(await refused([session.resultOf(0)])).toMatch(/cycle.*task 0 -> task 0/);
    expect(await refused([session.resultOf(1), session.resultOf(0)])).toMatch(/cycle.*task 0 -> task 1 -> task 0/);
    expect(await refused([secret.resultOf(0)])).toContain(`there is no session "${secret.id}"`);
    // An admin may submit to her session, but not show her what she cannot see.
    expect(await refused([secret.resultOf(0)], grid)).toContain(`there is no session "${secret.id}"`);
    await expect(secret.submit([session.resultOf(0)])).rejects.toThrow(
      `task 0 of session ${session.id}, and there is none`,
    );
    expect(() => session.resultOf(-1)).toThrow('a whole number from 0');
    expect(await session.map([2])).toEqual([2]);
    expect(await secret.map([session.resultOf(0)])).toEqual([2]);
    await ann.close();
  });

  test('is refused wherever it would not become its value', async () => {
    const [session, json] = [await open(), await open({ values: 'json' })];
    const reference = session.resultOf(0);
    await expect(session.appendState({ a: [reference] })).rejects.toThrow('update.a[0] is a reference');
    await expect(json.appendState({ a: [reference] })).rejects.toThrow('is a reference');
    await expect(grid.openSession({ module: fixture('refer.mjs'), init: reference })).rejects.toThrow('is a reference');
    await expect(session.submit([{ ...reference }])).rejects.toThrow('is a reference');
    await expect(session.submit([[reference, { $result: 0 }]])).rejects.toThrow('the field "$result"');
    expect(() => reference + 1).toThrow('only refers to the result of task 0');
  });

  test('works for a client of the protocol alone, whose mistakes fail only their own tasks', async () => {
    const session = await open();
    const { brokers: addresses, token } = running.connection;
    const connection = await Connection.open({
      locate: () => Promise.resolve({ addresses, token }),
      patienceMs: 60_000,
    });
    const submit = (...tasks) =>
      connection.call(Sessions.submitTasks, {
        sessionId: session.id,
        tasks: tasks.map((task) => TaskSpec.create(task)),
        key: '',
      });
    const references = [{ index: 0 }];
    await submit(
      ...['20', '[{"$result":0},1]', '[{"$result":1}]'].map((json, at) => ({
        input: { json },
        references: at > 0 ? references : [],
      })),
    );
    await expect(submit({ command: { run: 'true' }, references })).rejects.toThrow("only a function's input");
    connection.close();
    expect(await finish(session, [])).toMatchObject([
      { value: 20 },
      { value: 21 },
      { error: expect.stringContaining('$result') },
    ]);
  });
});

describe('a task that returns a reference', () => {
  const FIBONACCI = `
    if (input.n < 2) return input.n;
    const parts = await context.submit([1, 2].map((less) => ({ ...input, n: input.n - less })));
    const [merge] = await context.submit([parts.map(context.resultOf)]);
    return context.resultOf(merge);`;
  const handing = (child, more) => ({
    body: 'return context.resultOf((await context.submit([input.child]))[0])',
    child,
    ...more,
  });

  test('frees its slot, and whatever waits for it waits for the answer', async () => {
    const [session, other] = [await open({ maxActive: 1 }), await open()];
    await session.submit([{ body: FIBONACCI, n: 7 }, [session.resultOf(0), 100]]);
    await session.barrier();
    await session.close();
    expect(await other.map([session.resultOf(0)])).toEqual([13]);
    expect(await session.wait()).toMatchObject({ state: 'succeeded', counts: { total: 63, succeeded: 63 } });
    expect(await valueOf(session, 1)).toBe(113);
  });

  test('takes a large value along a chain, or that of a task which has ended', async () => {
    const session = await open();
    const large = { body: 'return Buffer.alloc(200_000, 7)' };
    const [bytes] = await session.map([handing(handing(handing(large)))]);
    expect(bytes.equals(Buffer.alloc(200_000, 7))).toBe(true);
    expect((await session.map([{ body: 'return context.resultOf(0)' }]))[0]).toHaveLength(200_000);
  });

  test('fails as the other does, and a retry of that one mends both without running it again', async () => {
    const [session, mended, ledger] = [await open(), new Gate(), new Ledger()];
    const failure = await session
      .map([handing(handing(flaky(mended, 9)), { ledger: ledger.path })])
      .catch((error) => error);
    expect(failure.cause).toMatchObject({ name: 'RangeError', message: 'not yet' });
    await session.close();
    expect(await session.wait()).toMatchObject({ state: 'failed' });
    await session.retry();
    expect((await session.wait()).counts).toMatchObject({ total: 3, failed: 3 });
    mended.open();
    await session.retry(2);
    expect(await session.wait()).toMatchObject({ state: 'succeeded' });
    expect([await valueOf(session, 0), ledger.lines]).toEqual([9, ['0']]);

    await session.retry(0);
    expect([await valueOf(session, 0), ledger.lines]).toEqual([9, ['0', '0']]);
  });

  test('is cancelled or skipped with the other, or by itself', async () => {
    const [session, gate] = [await open({ stopGrace: '10ms' }), new Gate()];
    await session.submit(
      [
        { body: 'return 1', gate: gate.path },
        { body: 'return 2', gate: gate.path },
      ],
      {
        require: [{ property: 'absent', op: 'equal', value: true }],
      },
    );
    await session.submit([0, 1, 1].map((index) => ({ body: `return context.resultOf(${index})` })));
    for (const index of [2, 3, 4]) await hasHandedOver(session, index);
    await session.cancelTask(4);
    await session.cancelTask(0);
    await session.skip(1);
    await session.close();
    await session.wait();
    expect(await states(session)).toEqual(['cancelled', 'skipped', 'cancelled', 'skipped', 'cancelled']);
  });

  test.each([
    ['return context.resultOf(context.index)', 'refers to the task itself'],
    ['return context.resultOf(99)', 'refers to task 99, and there is none'],
    ['return [context.resultOf(1)]', 'result[0] is a reference'],
    ['await context.checkpoint({ a: context.resultOf(1) })', 'checkpoint.a is a reference'],
    ['await context.submit([context.resultOf(99)])', 'refers to task 99, and there is none'],
    ['context.submit([context.resultOf(99)])', 'refers to task 99, and there is none'],
  ])('`%s` fails its task alone, with the cause', async (body, cause) => {
    expect(await finish(await open(), [{ body }, 1])).toMatchObject([
      { state: 'failed', error: expect.stringContaining(cause) },
      { value: 1 },
    ]);
  });

  test('fails if the other waits for it, even in a session that is open', async () => {
    const session = await open();
    const body = 'return context.resultOf((await context.submit([context.resultOf(context.index)]))[0])';
    await expect(session.map([{ body }])).rejects.toThrow('a cycle: task 0 -> task 1 -> task 0');
    const pair = [3, 2].map((other) => ({ body: `return context.resultOf(${other})` }));
    await expect(session.map(pair)).rejects.toThrow('a cycle');
    expect(await session.map([5])).toEqual([5]);
  });
});

describe('subtasks that are not awaited', () => {
  test('make a tree, in front of a barrier', async () => {
    const session = await open();
    const body =
      'if (input.n < 256) context.submit([0, 1].map((bit) => ({ ...input, n: 2 * input.n + bit }))); return input.n';
    await session.submit([{ body, n: 1 }]);
    await session.barrier();
    await session.close();
    const results = await collect(session.results());
    expect(results.at(-1).index).toBe(1);
    expect(
      results
        .slice(0, -1)
        .map(({ value }) => value)
        .sort((a, b) => a - b),
    ).toEqual(range(512).slice(1));
  });

  test('may be of any kind, refer to results, and are added once however often their parent runs', async () => {
    const session = await open({ maxRetries: 1 });
    const body = `
      context.submit([Buffer.from('a'), 2n]);
      context.submit([undefined, [context.resultOf(0), 1]]).catch(() => undefined);
      if (context.attempt === 1) throw new Error('once');
      return 6;`;
    const wanted = [6, 'a', '2', 'undefined', '7'].map(String);
    expect((await finish(session, [{ body }])).map(({ value }) => String(value))).toEqual(wanted);
    await session.retry(0);
    expect(await session.wait()).toMatchObject({ state: 'succeeded', counts: { total: 5 } });
  });

  test('still give their indexes to whatever asks for them', async () => {
    const body = `
      context.submit([1]).then((indexes) => context.submit([indexes]));
      (async () => context.submit([await context.submit([2])]))();`;
    const results = await finish(await open(), [{ body }]);
    expect(results.map(({ value }) => value)).toEqual([undefined, 1, 2, 1, 2]);
  });
});
