/** A value arrives as it was sent, or is refused with its path; an error arrives with all that it carries. */
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { connect } from 'gridloom';
import { runTask } from 'gridloom/testing';
import { cleanUp, TestGrid, until } from '@gridloom/harness';
import { SessionServiceService as Sessions, TaskSpec } from '@gridloom/proto';
import { Connection, dial, locate, unary } from '@gridloom/rpc';
import { payloadOf, showValue, snapshot } from '@gridloom/task';
import { collect, fileWith, fixture, Gate, range } from '../support.ts';
import { anyValue, isSame, sendable, UNFIT } from './value-arbitraries.ts';

const echo = (input) => input;
const through = async (value, options) => (await runTask(echo, value, options)).value;

describe('with no grid', () => {
  test('any value arrives equal, or is refused with a path', async () => {
    const arrives = async (value) => isSame(await through(value), value);
    await fc.assert(fc.asyncProperty(sendable, arrives), { numRuns: 600 });
    const refused = (error) => /^the input cannot be sent: input/.test(error.message);
    await fc.assert(
      fc.asyncProperty(anyValue, (value) => arrives(value).catch(refused)),
      { numRuns: 600 },
    );
  });

  test.each(UNFIT.map(([value, reason]) => [reason, value]))('what %s is refused', async (reason, when) => {
    const message = `result.rows[1].when${reason.startsWith('.') ? '' : ' '}${reason}`;
    await expect(runTask(() => ({ rows: [0, { when }] }))).rejects.toThrow(message);
  });

  test('a path leads through maps, sets and odd keys', async () => {
    const value = { 'a b': new Map([['k', new Set([1, echo])]]) };
    await expect(through(value)).rejects.toThrow('input["a b"].get("k").values()[1] is a function');
  });

  test('toJSON holds, and an instance is its fields unless it hides them all', async () => {
    class Point {
      x = 1n;
      move = () => 0;
    }
    class Secret {
      #value = 1;
      read() {
        return this.#value;
      }
    }
    const sent = [
      new Date(0),
      new URL('file:///a'),
      new Point(),
      new (class Marker {
        mark() {}
      })(),
      new (class extends Set {})([1]),
    ];
    const expected = ['1970-01-01T00:00:00.000Z', 'file:///a', { x: 1n }, {}, new Set([1])];
    expect(isSame(await through(sent), expected)).toBe(true);
    await expect(through([new Secret()])).rejects.toThrow('input[0] is a Secret, which has no fields');
  });

  test('a view brings only its own bytes, and gets a buffer of its own', async () => {
    const shared = new Float64Array(new SharedArrayBuffer(64)).fill(2);
    const [view, pooled] = await through([shared.subarray(2, 4), Buffer.from('abc')]);
    expect([[...view], view.buffer.byteLength, String(pooled), pooled.buffer.byteLength]).toEqual([
      [2, 2],
      16,
      'abc',
      3,
    ]);
  });

  test("plain JSON stays JSON text, and `values: 'json'` is JSON.stringify", async () => {
    const value = { a: [1.5, null, '\ud800'], at: new Date(0) };
    expect(snapshot(value, 'whole', ['', ''])).toBe(JSON.stringify(value));
    expect(await through([NaN, new Set([1]), { a: echo }], { values: 'json' })).toEqual([null, {}, {}]);
  });

  test('the CBOR is that of the standards', () => {
    const hex = (value) => snapshot(value, 'whole', ['', '']).cbor.toString('hex');
    expect([2n ** 64n, new Set([1]), new Map([[1, 2]]), new Uint16Array([1]), [undefined]].map(hex)).toEqual([
      'c249010000000000000000',
      'd901028101',
      'd90103a10102',
      'd845420100',
      '81f7',
    ]);
  });

  test('a JSON Schema and a class take such inputs', async () => {
    class Task {
      scale = 2;
      run() {
        return this.ids.size * this.scale;
      }
    }
    const inputSchema = { properties: { ids: { items: { type: 'integer' } }, scale: { type: 'number' } } };
    const module = { default: Task, inputSchema };
    expect((await runTask(module, { ids: new Set([1n]), scale: undefined })).value).toBe(2);
    await expect(runTask(module, { ids: new Set(['a']) })).rejects.toThrow('ids/0');
    await expect(runTask({ default: Task }, new Map([['ids', 1]]))).rejects.toThrow('must be an object');
  });

  test('they are shown as JSON with no loss', () => {
    const value = [-0, 1n, undefined, new Map([[{ $a: 1 }, new Set([NaN])]]), Buffer.from('a'), new Float32Array([1])];
    expect(showValue(payloadOf(snapshot(value, 'whole', ['', ''])))).toEqual([
      { $number: '-0' },
      { $bigint: '1' },
      { $undefined: true },
      { $map: [[{ $object: { $a: 1 } }, { $set: [{ $number: 'NaN' }] }]] },
      { $bytes: 'YQ==' },
      { $Float32Array: [1] },
    ]);
  });
});

describe('on a grid', () => {
  let running, grid;
  const open = (options, more) => grid.openSession({ module: fixture('script.mjs'), options, ...more });
  const openEcho = (options) => grid.openSession({ module: fileWith('echo.mjs', 'export default (x) => x'), options });

  beforeAll(async () => {
    running = await TestGrid.start({ slots: 2 });
    grid = await connect({ data: running.data });
  });
  afterAll(async () => {
    await grid?.close();
    await cleanUp();
  });

  test('any value comes back equal or is refused, live and from the store', async () => {
    const session = await openEcho();
    const values = [...fc.sample(sendable, 500), new Float64Array(50_000).fill(NaN), { deep: [Buffer.alloc(1e5, 1)] }];
    const differing = (got) => values.filter((value, at) => !isSame(got[at], value));
    expect(differing(await session.map(values))).toEqual([]);
    const comesBack = (value) =>
      session.map([value]).then(
        ([got]) => isSame(got, value),
        (error) => error.code === 'invalid' && error.message.startsWith('input 0 cannot be sent: input'),
      );
    await fc.assert(fc.asyncProperty(anyValue, comesBack), { numRuns: 40 });
    await session.close();
    const stored = (await collect(grid.session(session.id).results())).sort((a, b) => a.index - b.index);
    expect(differing(stored.map(({ value }) => value))).toEqual([]);
  });

  test.each([3, 20_000])('init, state, checkpoints, posts and subtasks carry %d floats whole', async (length) => {
    const module = fileWith(
      'everywhere.mjs',
      `export const setup = (init) => ({ init });
       export const update = (environment, state) => ({ ...environment, state });
       export default async function ({ step, value }, context) {
         if (step === 'subtask') return value;
         if (step === 'resumed') return void (await context.submit([{ step: 'subtask', value: { ...context.environment, value } }]));
         context.postResult(value);
         await context.checkpoint({ step: 'resumed', value });
         throw new Error('again');
       }`,
    );
    const value = new Map([[1n, new Float64Array(length).fill(-Infinity)]]);
    const session = await grid.openSession({ module, init: value });
    await grid.session(session.id).appendState(value);
    await session.submit([{ step: 'first', value }]);
    await session.close();
    const results = (await collect(session.results())).sort((a, b) => a.index - b.index);
    const expected = [value, { init: value, state: value, value }];
    expect(
      isSame(
        results.map((result) => result.value),
        expected,
      ),
    ).toBe(true);
  });

  test('a watcher sees an interim value whole, and data is found inside a Map', async () => {
    const [gate, session] = [new Gate(), await open()];
    const files = new Map([['a', await grid.upload(Buffer.from('data'))]]);
    const body = `context.postResult(new Set([String(await context.data(input.files.get('a')).read())])); await opened('${gate.path}')`;
    await session.submit([{ body, files }]);
    const seen = [];
    for await (const { state, value } of session.watchTask(0)) {
      if (value === undefined) continue;
      seen.push([state, ...value]);
      gate.open();
    }
    expect(seen).toEqual([
      ['running', 'data'],
      ['succeeded', 'data'],
    ]);
  });

  test("`values: 'json'` holds for whoever attaches too", async () => {
    const session = await openEcho({ values: 'json' });
    for (const client of [session, grid.session(session.id)])
      expect(await client.map([NaN, { a: new Set([1]), b: echo }])).toEqual([null, { a: {} }]);
    expect(await (await open({ values: 'json' })).map([{ body: 'return [NaN, new Map()]' }])).toEqual([[null, {}]]);
  });

  test('a client that does not ask for CBOR is told so, and only a whole session takes it', async () => {
    const [whole, json] = [await openEcho(), await openEcho({ values: 'json' })];
    await whole.map([1, 2n]);
    const endpoint = await locate({ data: running.data });
    const line = dial(endpoint.addresses[0], endpoint);
    line.metadata.remove('gridloom-features');
    const call = (method, request) => unary(line, method, request, new AbortController().signal, 30_000);
    const list = (index) =>
      call(Sessions.listTasks, { sessionId: whole.id, limit: 0, cursor: '', withValues: true, indexes: [index] });
    expect((await list(0)).tasks[0].result.value).toEqual({ json: '1' });
    await expect(list(1)).rejects.toThrow(/FAILED_PRECONDITION: task 1 gave CBOR.*this client is too old/);
    const tasks = [TaskSpec.create({ input: { cbor: Buffer.from([1]) } })];
    await expect(call(Sessions.submitTasks, { sessionId: json.id, tasks, key: '' })).rejects.toThrow('VALUES_WHOLE');
    line.client.close();

    const later = await Connection.open({ locate: async () => endpoint, patienceMs: 0 });
    await expect(later.require(['teleport'])).rejects.toThrow('this broker is too old for the feature "teleport"');
    later.close();
  });

  test('an error keeps its code, its cause and its inner errors, in its text and as an object', async () => {
    const session = await open({ maxRetries: 0, keepHostOnFailure: true });
    const body = `
      const inner = new AggregateError([Object.assign(new RangeError('one'), { code: 'E_ONE' }), 'two'], 'both');
      const error = Object.assign(new Error('outer', { cause: inner }), { name: 'TradeError', code: 7, ids: new Set([1n]) });
      inner.cause = error;
      throw error;`;
    const failure = await session.map([{ body }]).catch((error) => error);
    expect(failure.message).toMatch(/failed: TradeError: outer$/);
    expect(failure.result.error.split('\n').filter((line) => !/^\s+at /.test(line))).toEqual([
      'TradeError: outer',
      '  code: 7',
      '  cause: AggregateError: both',
      '    cause: TradeError: outer',
      '    errors[0]: RangeError: one',
      "      code: 'E_ONE'",
      "    errors[1]: 'two'",
      '  ids: Set(1) { 1n }',
    ]);
    const { cause } = failure;
    expect([cause.name, cause.code, [...cause.ids], cause.cause.message]).toEqual(['TradeError', 7, [1n], 'both']);
    expect(cause.cause.errors).toEqual([expect.objectContaining({ name: 'RangeError', code: 'E_ONE' }), 'two']);

    const huge = `throw new Error('outer', { cause: new AggregateError(Array.from({ length: 99 }, () => new Error('x'.repeat(9999)))) })`;
    await session.submit([{ body: 'throw { status: 404 }' }, { body: huge }]);
    await session.close();
    const [, plain, cut] = (await collect(session.results())).sort((a, b) => a.index - b.index);
    expect(plain).toMatchObject({ value: undefined, error: 'the task threw { status: 404 }', thrown: { status: 404 } });
    expect(cut.thrown.message).toBe('outer');
  });

  describe('map', () => {
    test('waits for every task, though one is retried meanwhile, and results() marks the second result', async () => {
      const [gate, session] = [new Gate(), await open()];
      const mapping = session.map([
        { body: 'return context.attempt' },
        { body: `await opened('${gate.path}'); return 5000` },
      ]);
      const results = session.results();
      expect((await results.next()).value).not.toHaveProperty('replaces');
      await session.retry(0);
      expect((await results.next()).value).toMatchObject({ index: 0, value: 2, replaces: true });
      await results.return();
      gate.open();
      expect(await mapping).toEqual([2, 5000]);
    });

    test.each(['skip', 'cancelTask'])('rejects when %s ends one of its tasks', async (call) => {
      const session = await open();
      const mapping = session.map([{ body: 'await sleep(1e6, 0, context)' }]).catch((error) => error);
      await until(async () => (await session.status()).counts.running === 1);
      await session[call](0);
      expect((await mapping).message).toMatch(/was (skipped|cancelled)$/);
    });

    test('takes its inputs as they were at the call', async () => {
      const session = await openEcho();
      for (const client of [session, grid.session(session.id)]) {
        const [numbers, rows] = [range(1000), range(1000).map((n) => ({ n, bytes: Buffer.of(n) }))];
        const set = new Set(numbers);
        const maps = [client.map(numbers), client.map(set), client.map(rows, { name: ({ n }) => `row ${n}` })];
        for (const row of rows) row.n = row.bytes.fill(0)[0];
        numbers.length = rows.length = 0;
        set.clear();
        const [fromArray, fromSet, fromRows] = await Promise.all(maps);
        expect([fromArray, fromSet]).toEqual([range(1000), range(1000)]);
        expect(fromRows.map(({ n, bytes }) => [n, bytes[0]])).toEqual(range(1000).map((n) => [n, n % 256]));
      }
      expect((await collect(session.tasks())).filter(({ name }) => name === 'row 999')).toHaveLength(2);
    });

    test('does so beyond what it encodes ahead', async () => {
      const shared = { bytes: Buffer.alloc(12 * 2 ** 20, 1) };
      const inputs = range(5).map(() => ({ body: 'return input.shared.bytes.at(-1)', shared }));
      const mapping = (await open()).map(inputs);
      shared.bytes.fill(0);
      expect(await mapping).toEqual([1, 1, 1, 1, 1]);
    });
  });

  test('commands, init and state are taken at the call too, and updates keep their order unawaited', async () => {
    const module = fileWith(
      'state.mjs',
      'export const setup = (init) => init; export const update = (all, more) => [...all, more[0]]; export default (_, context) => context.environment',
    );
    const [init, update] = [['init'], ['first', 'x'.repeat(1e6)]];
    const opening = grid.openSession({ module, init });
    init[0] = 'changed';
    const session = await opening;
    const calls = [session.appendState(update), session.appendState(['second']), session.map([0])];
    update[0] = 'changed';
    expect((await Promise.all(calls))[2]).toEqual([['init', 'first', 'second']]);

    const commands = range(5000).map(() => ({ run: 'true' }));
    await session.pause();
    const submitting = session.submitCommands(commands);
    commands.length = 0;
    expect((await submitting).count).toBe(5000);
    await session.cancel();
  });
});
