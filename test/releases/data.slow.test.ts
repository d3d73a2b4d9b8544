/** What a release has stored opens whole: today's `up` gives the same answers, and finishes what was unfinished. */
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { cleanUp, scratch, until } from '@gridloom/harness';
import { fileWith, Gate, Ledger, range } from '../support.ts';
import { releases, today } from './version.ts';

afterAll(cleanUp);

/** Runs with the release's SDK. */
async function storeFunctions(grid, { gate, ledger }) {
  const open = async (name, inputs, spec = { module: 'task.mjs' }) => {
    const session = await grid.openSession({ name, ...spec });
    await session.submit(inputs);
    return session;
  };
  await grid.pushLibrary('pricing', { name: 'pricing', version: '1.4' });
  const data = { curves: await grid.upload(Buffer.from('a curve')) };
  const values = ['é\u0000😀', null, undefined, Buffer.of(0, 255), 'x'.repeat(200_000), { bytes: 300_000 }];
  const ended = [
    await open('values', [...values, { beyondJson: true }, { say: 'a line', subtasks: [7, 8] }]),
    await open('failed-function', [1, { fails: 1 }], { module: 'task.mjs', options: { maxRetries: 0 } }),
  ];
  for (const session of ended) await session.close().then(() => session.wait());

  const half = await open('half-functions', [{ ledger, value: 'first' }], { module: 'task.mjs', init: [1], data });
  for await (const { state } of half.watchTask(0)) if (state === 'succeeded') break;
  await half.submit([{ gate, checkpoint: { value: 'resumed' }, value: 'begun again' }]);
  for await (const { value } of half.watchTask(1)) if (value === 'half') break;
  await half.barrier();
  await half.appendState('an update');
  await half.submit([{ beyondJson: true }, { data: 'curves' }, { environment: true }, 'y'.repeat(200_000)]);
  await half.close();

  const library = await open('open-library', [], { libraries: ['pricing@1'] });
  await library.pause();
  await library.submit([5]);
}

describe.each(releases)('the data folder of $name', (release) => {
  const [gate, commands, functions] = [new Gate(), new Ledger(), new Ledger()];
  const note = (word) => `echo ${word} >> ${commands.path}`;
  const noted = (prefix) => commands.lines.filter((line) => line.startsWith(prefix));
  const ids = {};
  let grid, before, tokens;

  const submit = async (spec) => {
    const { code, stdout, stderr } = await grid.cli(['submit', fileWith('session.json', spec)]);
    expect({ code, stderr }).toMatchObject({ code: 0 });
    return (ids[spec.name] = stdout.trim());
  };
  const get = async (path) => {
    const { status, body } = await grid.rest('GET', path);
    expect({ path, status }).toEqual({ path, status: 200 });
    return body;
  };
  const reaches = (name, state) => until(async () => (await get(`/sessions/${ids[name]}`)).state === state);
  const results = async (name, field) => (await grid.json('results', ids[name])).items.map((item) => item[field]);

  async function storeCommands() {
    const output = { name: 'talks', run: 'echo out; echo é >&2; seq 30000', cleanup: ['echo tidied'] };
    await submit({ name: 'finished', labels: { team: 'a' }, tasks: [output, { argv: ['echo', 'a b'], repeat: 3 }] });
    await submit({ name: 'failed', options: { maxRetries: 1 }, tasks: [{ run: 'echo why >&2; exit 3' }] });
    const blocked = [
      { name: 'first', run: `test -e ${gate.path}` },
      { run: note('blocked'), after: ['first'] },
    ];
    await submit({ name: 'error-wait', options: { maxRetries: 0 }, tasks: blocked });
    await submit({ name: 'dependent', after: [ids['error-wait']], tasks: [{ run: note('blocked-session') }] });
    await submit({
      name: 'half-commands',
      libraries: ['pricing'],
      cleanup: [note('half-cleanup')],
      tasks: [
        { run: note('half-early'), repeat: 3 },
        { name: 'slow', run: `echo waiting; ${gate.wait}; ${note('half-slow')}`, cleanup: [note('half-tidy')] },
        { barrier: 'check' },
        { run: `${note('half-late')}; price "$THING"; pwd; cat`, env: { THING: 'tea' }, cwd: '/usr', stdin: 'fed' },
      ],
    });
    const elsewhere = [{ property: 'zone', op: 'equal', value: 'b' }];
    for (const name of ['paused', 'cancelled', 'blacklisted'])
      await submit({ name, priority: 7, require: elsewhere, tasks: [{ run: 'echo $GRIDLOOM_ENGINE', repeat: 4 }] });
    await grid.json('pause', ids.paused);
    await grid.json('cancel', ids.cancelled);
    await grid.json('blacklist', 'add', ids.blacklisted, 'barred');
    await Promise.all(['failed', 'error-wait'].map((state) => reaches(state, state)));
    await reaches('finished', 'succeeded');
    await until(async () =>
      JSON.stringify(await get(`/sessions/${ids['half-commands']}/logs?task=slow`)).includes('waiting'),
    );
    await until(() => noted('half-early').length === 3);
  }

  async function storeSettings() {
    await grid.setPool('default', { tiers: 'zone=b', limits: { licence: 2 }, rescheduler: { pollPeriod: '1s' } });
    await grid.json('webhook', 'allow', 'http://127.0.0.1:9/hooks');
    await grid.json('scheme', 'spill-over', '--user', 'ann', '--lock');
    await grid.json('property', 'first', 'licences=2');
    const create = async (name) => (await grid.rest('POST', '/tokens', { name, role: 'viewer' })).body;
    tokens = { kept: await create('ann'), revoked: await create('bob'), admin: grid.connection.token };
    await grid.rest('DELETE', `/tokens/${tokens.revoked.id}`);
  }

  async function answers() {
    const { scheduler: _, ...pool } = await get('/pools/default');
    const all = { pool };
    for (const path of ['/sessions', '/blacklists', '/libraries', '/tokens', '/webhooks', '/audit', '/users/ann'])
      all[path] = await get(path);
    all.engine = (await get('/engines/first')).properties;
    for (const { id, name } of all['/sessions'].items) {
      const tasks = await get(`/sessions/${id}/tasks`);
      all[name] = {
        tasks,
        logs: await Promise.all(tasks.items.map(({ index }) => get(`/sessions/${id}/logs?task=${index}`))),
        failures: await get(`/sessions/${id}/failures`),
        results: await grid.json('results', id),
      };
    }
    return all;
  }

  beforeAll(async () => {
    grid = await release.up(join(scratch(), 'data'));
    const engine = await grid.addEngine('first', { slots: 4 });
    await release.program({ data: grid.data }, storeFunctions, { gate: gate.path, ledger: functions.path });
    await storeCommands();
    await storeSettings();
    await engine.stop();
    await until(async () => (await get('/sessions')).items.every(({ counts }) => counts.running === 0));
    before = await answers();
    for (const { name, id } of before['/sessions'].items) ids[name] = id;

    // The release never learns that this attempt is lost.
    const doomed = await grid.addEngine('doomed', { pool: 'crash' });
    await submit({ name: 'crashed', pool: 'crash', tasks: [{ run: `${note('crashed')}; ${gate.wait}; echo whole` }] });
    await until(() => noted('crashed').length > 0);
    doomed.signal('SIGSTOP');
    await grid.stop();
    await doomed.stop('SIGKILL');
    grid = await today.up(grid.data);
  });

  test('gives the answers that it gave', async () => {
    const after = await answers();
    after['/sessions'].items = after['/sessions'].items.filter(({ name }) => name !== 'crashed');
    expect(Object.fromEntries(before['/sessions'].items.map(({ name, state }) => [name, state]))).toMatchObject({
      values: 'succeeded',
      'failed-function': 'failed',
      'half-functions': 'running',
      paused: 'paused',
      cancelled: 'cancelled',
    });
    // Each start of `up` makes a link to the dashboard.
    expect(after['/audit'].items.shift()).toMatchObject({ action: 'token.sign-in-link' });
    for (const [name, answer] of Object.entries(before))
      expect({ [name]: after[name] }).toMatchObject({ [name]: answer });
  });

  test("gives today's SDK the values that it stored", async () => {
    const read = async (grid, id) => {
      const values = [];
      for await (const { index, value } of grid.session(id).results())
        values[index] = Buffer.isBuffer(value) ? `bytes ${value.toString('hex')}` : { value };
      return values;
    };
    const values = await today.program({ data: grid.data }, read, ids.values);
    expect(values).toEqual(await release.program({ data: grid.data }, read, ids.values));
    expect(values.slice(0, 4)).toEqual([{ value: 'é\u0000😀' }, { value: null }, {}, 'bytes 00ff']);
    expect(values.slice(4, 6)).toEqual([{ value: 'x'.repeat(200_000) }, `bytes ${'fe'.repeat(300_000)}`]);
  });

  test('keeps its tokens, and those that it revoked stay so', async () => {
    const status = async (token) =>
      (await fetch(`${grid.connection.manager}/api/v1/me`, { headers: { authorization: `Bearer ${token}` } })).status;
    expect(await Promise.all([tokens.admin, tokens.kept.token, tokens.revoked.token].map(status))).toEqual([
      200, 200, 401,
    ]);
  });

  describe("with today's engines", () => {
    beforeAll(async () => {
      gate.open();
      await grid.addEngine('barred', { slots: 4, properties: { zone: 'b' } });
    });

    test('functions go on from their checkpoints, with their data, their state and JSON for values', async () => {
      await reaches('half-functions', 'succeeded');
      expect(await results('half-functions', 'value')).toEqual([
        'first',
        'resumed',
        null,
        { nan: null, date: '1970-01-01T00:00:00.000Z', set: {}, list: [null] },
        'a curve',
        { init: [1], updates: ['an update'] },
        'y'.repeat(200_000),
      ]);
      expect(functions.lines).toEqual(['0']);
    });

    test('commands go on in order, and none runs twice', async () => {
      await reaches('half-commands', 'succeeded');
      const order = ['early', 'early', 'early', 'slow', 'tidy', 'late', 'cleanup'];
      expect(noted('half')).toEqual(order.map((word) => `half-${word}`));
      expect(await results('half-commands', 'stdout')).toContain('the price of tea\n/usr\nfed');
    });

    test('a session in error-wait, and the one behind it, go on after a retry', async () => {
      expect(noted('blocked')).toEqual([]);
      await grid.json('retry', ids['error-wait']);
      await reaches('dependent', 'succeeded');
      expect(noted('blocked')).toEqual(['blocked', 'blocked-session']);
    });

    test('a function that failed runs again', async () => {
      await grid.json('retry', ids['failed-function']);
      await reaches('failed-function', 'succeeded');
    });

    test('paused sessions go on when resumed, and an open one takes more tasks', async () => {
      expect((await get(`/sessions/${ids.paused}`)).counts.waiting).toBe(4);
      await grid.json('resume', ids.paused);
      await reaches('paused', 'succeeded');
      const more = async (grid, id) => {
        const session = grid.session(id);
        await session.resume();
        await session.map([6]);
        await session.close();
        await session.wait();
      };
      await today.program({ data: grid.data }, more, ids['open-library']);
      expect(await results('open-library', 'value')).toEqual([15, 18]);
    });

    test('a blacklist holds', async () => {
      await grid.addEngine('second', { properties: { zone: 'b' } });
      await reaches('blacklisted', 'succeeded');
      expect(await results('blacklisted', 'stdout')).toEqual(range(4).map(() => 'second\n'));
    });

    test('an attempt whose engine vanished with the old grid runs again', async () => {
      await grid.addEngine('heir', { pool: 'crash' });
      await reaches('crashed', 'succeeded');
      expect(await results('crashed', 'stdout')).toEqual(['whole\n']);
    });
  });
});
