/** Each scheduling policy, on a real grid of three engines with two slots each. */
import { randomBytes } from 'node:crypto';
import { afterAll, afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, TestGrid, until } from '@gridloom/harness';
import { collect, fileWith, fixture, Gate, Ledger, range } from '../support.ts';

const ENGINES = {
  blade: { type: 'blade', gpus: 1 },
  server: { type: 'server', zone: 'a' },
  desktop: { type: 'desktop', zone: 'a' },
};
const TIERS = 'type=blade,type=server,type=desktop';
const FOREVER = { run: 'exec sleep 600' };

let running;
let grid;
let defaults;
let sessions = [];

beforeAll(async () => {
  running = await TestGrid.start({ engines: 0 });
  grid = await connect({ data: running.data });
  await Promise.all(
    Object.entries(ENGINES).map(([name, properties]) => running.addEngine(name, { slots: 2, properties })),
  );
  defaults = Object.keys((await running.rest('GET', '/pools/default')).body).map((key) => [key, null]);
});
afterEach(async () => {
  for (const session of sessions) await session.cancel();
  sessions = [];
  await running.setPool('default', Object.fromEntries(defaults));
  await until(async () =>
    (await (await fetch(running.connection.metrics[1])).text()).includes('gridloom_sessions{pool="default"} 0'),
  );
});
afterAll(async () => {
  await grid?.close();
  await cleanUp();
});

async function open(spec = {}, options = {}) {
  sessions.push(await grid.openSession({ module: fixture('act.mjs'), ...spec, options }));
  return sessions.at(-1);
}

const set = (settings) => running.setPool('default', settings);
const on = (name) => [{ property: 'name', op: 'equal', value: name }];
const drainAll = (drain) =>
  Promise.all(Object.keys(ENGINES).map((name) => running.rest('PATCH', `/engines/${name}`, { drain })));
const enginesOf = async (session) =>
  (await collect(session.tasks())).map(({ attempts }) => attempts.map(({ engine }) => engine).join(' '));
const itemsOf = async (path) => (await running.rest('GET', path)).body.items;

/** The scheduler answers a question only after it has dealt with all that came before. */
async function slotsOf(...some) {
  for (const session of some) await session.explain();
  return Promise.all(some.map(async (session) => (await session.status()).counts.running));
}

/** Sessions of endless commands that all start to compete at one moment. */
async function compete(...entries) {
  const competing = [];
  await drainAll(true);
  for (const { count = 10, task, options, ...spec } of entries) {
    competing.push(await open(spec, options));
    await competing.at(-1).submitCommands([{ ...FOREVER, ...task, repeat: count }]);
  }
  await slotsOf(...competing);
  await drainAll(false);
  return competing;
}

describe('how many slots', () => {
  test('usage: in proportion to priority', async () => {
    expect(await slotsOf(...(await compete({ priority: 3 }, { priority: 6 }, { priority: 0 })))).toEqual([2, 4, 0]);
  });

  test('serial: the highest priority first, and the rest spills over', async () => {
    await set({ policy: 'serial' });
    expect(await slotsOf(...(await compete({ priority: 3 }, { priority: 6, count: 5 })))).toEqual([1, 5]);
  });

  test('time: a session that has had its time yields to one that has had none', async () => {
    await set({ policy: 'time' });
    const [early] = await compete({ count: 6, task: { run: 'sleep 2.5' } });
    await until(async () => (await early.status()).counts.succeeded === 6);
    await drainAll(true);
    await early.submitCommands([{ ...FOREVER, repeat: 6 }]);
    const [late] = await compete({});
    expect(await slotsOf(early, late)).toEqual([0, 6]);
  });

  test('sla: unused slots are lent, and a group short of its due takes them back', async () => {
    await set({ policy: 'sla', slaGroups: { gold: '67%' }, preemptionDelay: '100ms' });
    const [borrower] = await compete({});
    expect(await slotsOf(borrower)).toEqual([6]);
    const gold = await open({}, { slaGroup: 'gold' });
    await gold.submitCommands([{ ...FOREVER, repeat: 10 }]);
    await until(async () => (await slotsOf(borrower, gold)).join() === '2,4');
  });

  test('an urgent session preempts the lowest priority, at no cost in retries', async () => {
    await set({ preemptionDelay: '100ms' });
    const [low, high] = await compete({ priority: 1, count: 3 }, { priority: 9, count: 3 });
    await (await open({}, { urgent: true })).map([1]);
    await until(async () => (await slotsOf(low, high)).join() === '3,3');
    const outcomes = async (session) =>
      (await collect(session.tasks())).flatMap(({ attempts }) => attempts.map(({ outcome }) => outcome)).sort();
    expect(await outcomes(low)).toEqual(['running', 'running', 'running', 'stopped']);
    expect(await outcomes(high)).toEqual(['running', 'running', 'running']);
  });

  test.each([
    ['task-sequential', [1, 0]],
    ['session-sequential', [4, 0]],
    ['spill-over', [4, 2]],
    ['parallel', [3, 3]],
  ])('the scheme %s', async (scheme, slots) => {
    expect(await running.json('scheme', scheme)).toMatchObject({ name: 'admin', scheme });
    expect(await slotsOf(...(await compete({ count: 4 }, { count: 4 })))).toEqual(slots);
  });

  test('a user sets their own scheme, unless an admin has locked it', async () => {
    const { token } = await running.json('token', 'create', 'ann');
    expect((await running.cli(['scheme', 'task-sequential', '--token', token])).stdout).toBe('task-sequential\n');
    await running.rest('PATCH', '/users/ann', { scheme: 'spill-over', schemeLocked: true });
    expect((await running.cli(['scheme', 'parallel', '--token', token])).stderr).toContain(
      'an admin has locked the scheme',
    );
    expect(await running.json('scheme', 'parallel', '--user', 'ann', '--unlock')).toEqual({
      name: 'ann',
      scheme: 'parallel',
      schemeLocked: false,
    });
  });

  test('maxActive, maxEngines and a named limit each cap a session', async () => {
    await set({ limits: { licence: 1 } });
    const capped = await compete(
      { options: { maxActive: 1 }, require: on('blade') },
      { task: { limits: ['licence'] }, require: on('blade') },
      { options: { maxEngines: 1 }, require: [{ not: on('blade')[0] }] },
    );
    expect(await slotsOf(...capped)).toEqual([1, 1, 2]);
    expect((await capped[0].explain()).summary).toContain('this session has 1 of its 1 slot');
    expect((await capped[1].explain()).summary).toContain('the limit "licence" is reached (1 per pool)');
  });

  test('resources are never oversold, and a wide task is not starved by narrow ones', async () => {
    const [gpu] = await compete({ task: { resources: { gpus: 1 } } });
    expect([await slotsOf(gpu), (await enginesOf(gpu))[0]]).toEqual([[1], 'blade']);
    const narrow = await open();
    await narrow.submit(range(100_000).map(() => ({ sleepMs: 5 })));
    await until(async () => (await narrow.status()).counts.succeeded > 50);
    expect(await (await open()).map([1], { resources: { slots: 2 } })).toEqual([1]);
    expect((await narrow.status()).counts.waiting).toBeGreaterThan(0);
  });

  test('pause, resume and priority hold when their commands return', async () => {
    const session = await open();
    expect(await running.json('pause', session.id)).toMatchObject({ state: 'paused' });
    await session.submitCommands([FOREVER]);
    expect((await running.cli(['explain', session.id])).stdout).toContain('the session is paused');
    await running.json('priority', session.id, 0);
    expect(await running.json('resume', session.id)).toMatchObject({ state: 'running', counts: { running: 0 } });
    expect(await running.json('priority', session.id, 1)).toMatchObject({ counts: { running: 1 } });
  });

  test('a session that floods the grid with short tasks makes room for a newcomer', async () => {
    const flood = await open();
    await flood.submit(range(100_000).map(() => ({ sleepMs: 2 })));
    await until(async () => (await flood.status()).counts.succeeded > 500);
    expect(await (await open()).map(range(10))).toEqual(range(10));
    expect((await flood.status()).counts.waiting).toBeGreaterThan(0);
  });
});

describe('which task and which engine', () => {
  test('tiers fill in order, and explain says where a task went', async () => {
    await running.json('pool', 'set', `tiers=${TIERS}`);
    const session = await open();
    await session.submitCommands([{ ...FOREVER, repeat: 5 }]);
    await slotsOf(session);
    expect(await enginesOf(session)).toEqual(['blade', 'blade', 'server', 'server', 'desktop']);
    expect((await session.explain(2)).summary).toBe('task 2 runs on server: tier 2 of 3');
    expect((await itemsOf('/engines')).map(({ tier }) => tier)).toEqual(['type=blade', 'type=desktop', 'type=server']);
  });

  test('discriminators of a session and of a task both hold, and explain counts who fails them', async () => {
    const session = await open({ require: [{ property: 'zone', op: 'equal', value: 'a' }] });
    await session.submit([{}], { require: [{ property: 'rack', op: 'greaterOrEqual', value: 7 }] });
    const values = await session.map(
      range(20).map(() => ({})),
      { require: [{ cel: 'engine.type.startsWith("desk")' }] },
    );
    expect(new Set(values.map(({ engine }) => engine))).toEqual(new Set(['desktop']));
    const { body } = await running.rest('GET', `/sessions/${session.id}/explain`);
    expect(body.summary).toBe(
      '3 engines: 2 fail `rack >= 7`, 1 fails `zone == a`; this session has 0 slots under the usage policy',
    );

    await running.json('property', 'server', 'rack=7');
    await until(async () => (await session.status()).counts.succeeded === 21);
    expect((await running.cli(['explain', session.id, 0])).stdout).toContain('it ran on server: passes the conditions');
    expect((await running.json('property', 'server', '--remove', 'rack')).properties).not.toHaveProperty('rack');
  });

  test('preferences choose within a tier', async () => {
    const session = await open({ prefer: [{ property: 'zone', op: 'equal', value: 'a', score: 3 }] });
    await session.submitCommands([
      { ...FOREVER, repeat: 5, prefer: [{ property: 'type', op: 'equal', value: 'desktop' }] },
    ]);
    await slotsOf(session);
    expect(await enginesOf(session)).toEqual(['desktop', 'desktop', 'server', 'server', 'blade']);
  });

  test.each([
    ['most-recent', 1],
    ['priority', 1],
    ['least-recent', 3],
    ['default', 3],
    ['nearest-environment', 3],
    ['random', 3],
  ])('tasks that come one by one under the selection %s use %d engines', async (selection, count) => {
    const session = await open({}, { selection, maxActive: 1 });
    await session.submitCommands([{ argv: ['true'], limits: ['no-spare-tasks'], repeat: 45 }]);
    await session.close();
    await session.wait();
    expect(new Set(await enginesOf(session)).size).toBe(count);
  });

  test('tasks with one tag wait for the engine that ran it', async () => {
    const session = await open({}, { taskAffinityWait: '1m' });
    const values = await session.map(
      range(12).map(() => ({ sleepMs: 20 })),
      { affinity: (_input, at) => `tag ${at % 2}` },
    );
    for (const tag of [0, 1])
      expect(new Set(values.filter((_, at) => at % 2 === tag).map(({ engine }) => engine)).size).toBe(1);
  });

  test('a queueJump task goes first, and tasks that no engine matches hold up none behind them', async () => {
    const ledger = new Ledger();
    const session = await open({ priority: 0 }, { maxActive: 1 });
    await session.submit(range(20_000), { require: on('nobody') });
    await session.submit([{ ledger: ledger.path }]);
    await session.submit([{ ledger: ledger.path }], { queueJump: true });
    await session.setPriority(5);
    await until(() => ledger.lines.length === 2);
    expect(ledger.lines.map((line) => parseInt(line))).toEqual([20_001, 20_000]);
  });

  test('a large module is fetched first, and then runs', async () => {
    const module = fileWith(
      'large.mjs',
      `const table = "${randomBytes(2 ** 20).toString('hex')}"; export default () => table.length;`,
    );
    expect(await (await open({ module })).map([1])).toEqual([2 ** 21]);
  });

  test('a drained engine gets nothing until it is let back', async () => {
    expect(await running.json('drain', 'blade')).toMatchObject({ state: 'draining' });
    const session = await open({ require: on('blade') });
    const mapping = session.map([{}]);
    await until(async () => (await session.explain()).summary.includes('1 draining'));
    await running.json('drain', 'blade', '--undo');
    expect(await mapping).toMatchObject([{ engine: 'blade' }]);
  });
});

describe('failing engines', () => {
  test('an engine is greylisted, then blacklisted at the threshold, for that session alone', async () => {
    await set({ tiers: TIERS });
    const session = await open({}, { engineBlacklisting: true, engineGreylisting: true, failuresBeforeBlacklist: 3 });
    await session.map([{ fails: 2 }]);
    expect(await itemsOf(`/sessions/${session.id}/greylist`)).toEqual([{ engine: 'blade', failures: 2 }]);
    expect((await session.explain(0)).summary).toContain('it ran on blade: tier 1 of 3, score -10');
    expect(await session.map([{ failsOn: ['blade'] }])).toMatchObject([{ engine: 'server', attempt: 2 }]);
    expect(await itemsOf(`/sessions/${session.id}/blacklist`)).toEqual([{ engine: 'blade', failures: 3 }]);
    expect(await itemsOf('/blacklists')).toEqual([{ session: session.id, engine: 'blade', failures: 3 }]);
    expect(await (await open()).map([{}])).toMatchObject([{ engine: 'blade' }]);

    expect((await running.rest('DELETE', '/engines/blade/blacklists')).status).toBe(204);
    expect([await itemsOf('/blacklists'), await itemsOf(`/sessions/${session.id}/greylist`)]).toEqual([[], []]);
    expect(await session.map([{}])).toMatchObject([{ engine: 'blade' }]);
  });

  test('a greylisted engine loses to a clean one, though its host is warm', async () => {
    const session = await open({}, { engineGreylisting: true });
    await session.map([{ fails: 2 }]);
    expect(new Set((await enginesOf(session))[0].split(' ')).size).toBe(3);
    expect((await running.json('blacklist', 'list', session.id, '--grey')).items).toHaveLength(2);
  });

  test('when every engine is blacklisted, status and explain say so, and the CLI clears one', async () => {
    const session = await open({}, { engineBlacklisting: true });
    await running.json('blacklist', 'add', session.id, 'server');
    await running.rest('PUT', `/sessions/${session.id}/blacklist/desktop`);
    const mapping = session.map([{ failsOn: ['blade'] }]);
    await until(async () => (await session.status()).warning);
    expect((await running.cli(['status', session.id])).stdout).toMatch(/warning +every engine .* is blacklisted/);
    expect((await session.explain()).summary).toMatch(/every engine .* is blacklisted.*\n3 engines: 3 blacklisted/);

    await running.json('blacklist', 'remove', session.id, 'server');
    expect(await mapping).toMatchObject([{ engine: 'server' }]);
    await session.cancel();
    await session.wait();
    for (const name of ['blade', 'desktop']) await running.json('blacklist', 'clear', name);
    expect((await running.json('blacklist', 'list')).items).toEqual([]);
  });

  test('an engine that breaks what succeeds elsewhere is quarantined, and a probe lets it back', async () => {
    await set({ tiers: TIERS, quarantine: { failures: 2, sessions: 2, period: '3s' } });
    for (let i = 0; i < 2; i++) await (await open({}, { engineBlacklisting: true })).map([{ failsOn: ['blade'] }]);
    expect((await running.rest('GET', '/engines/blade')).body.state).toBe('quarantined');
    await (await open({ require: on('blade') })).map([{}]);
    expect((await running.rest('GET', '/engines/blade')).body.state).toBe('online');
  });

  test('a retry backs off, and explain says so', async () => {
    const session = await open({}, { retryBackoff: '1h' });
    await session.submit([{ fails: 1 }]);
    await until(async () => /^task 0 backs off for .* more after 1 failure$/.test((await session.explain(0)).summary));
  });
});

describe('redundant rescheduling', () => {
  const straggler = (gate) => ({ gate: gate.path, gatedOn: 'blade' });

  test.each([
    ['percentCompleted', { percentCompleted: { enabled: true, remainingTaskPercent: 25 } }, {}],
    ['average', { average: { enabled: true } }, {}],
    ['standardDev', { standardDev: { enabled: true } }, {}],
    ['taskMaxTime', { strategyEffectivePercent: 100, average: { enabled: true } }, { taskMaxTime: '1s' }],
  ])('by %s, a straggler gets a copy elsewhere, and the first result wins', async (_name, strategy, options) => {
    await set({ tiers: TIERS, rescheduler: { pollPeriod: '50ms' } });
    const gate = new Gate();
    const session = await open({}, { redundantRescheduling: true, maxReschedules: 1, ...options });
    await session.map(
      range(4).map(() => ({ sleepMs: 100 })),
      { require: on('blade') },
    );
    expect((await session.status()).warning).toContain('until the pool enables a rescheduler strategy');
    await set({ rescheduler: strategy });

    expect(await session.map([straggler(gate)])).toMatchObject([{ engine: 'server', attempt: 2 }]);
    const last = async () => (await collect(session.tasks())).at(-1).attempts.map(({ outcome }) => outcome);
    expect(await last()).toEqual(['running', 'succeeded']);
    gate.open();
    await until(async () => (await last())[0] === 'superseded');
    expect((await session.status()).counts).toMatchObject({ total: 5, succeeded: 5 });
  });

  test('without it, taskMaxTime stops a function or a command as a failure', async () => {
    const session = await open({}, { taskMaxTime: '300ms', maxRetries: 0 });
    await session.submit([{ blockUntil: '/nowhere' }]);
    await session.submitCommands([FOREVER]);
    await session.close();
    const failure = { state: 'failed', error: 'it ran for longer than taskMaxTime (300ms)' };
    expect(await collect(session.results())).toMatchObject([failure, failure]);
  });
});

describe('settings', () => {
  test('a patch merges, and null restores a default', async () => {
    await set({ rescheduler: { average: { limit: 4 } }, greylistAffinity: -2 });
    await running.json('pool', 'set', 'default', 'rescheduler.average.enabled=true', 'greylistAffinity=null');
    expect(await running.json('pool', 'get')).toMatchObject({
      policy: 'usage',
      greylistAffinity: -5,
      rescheduler: { pollPeriod: '5s', strategyEffectivePercent: 50, average: { enabled: true, limit: 4 } },
    });
  });

  test.each([
    [{ tiers: 'blade' }, 'tiers: "blade" is not PROPERTY=VALUE'],
    [{ policy: 'fair' }, 'policy: must be one of usage, time, serial, sla'],
    [{ rescheduler: { pollPeriod: 5 } }, 'rescheduler.pollPeriod: must be a duration with its unit'],
    [{ rescheduler: { avrage: {} } }, 'rescheduler: unknown key "avrage"; did you mean "average"?'],
    [{ slaGroups: { a: '60%', b: '50%' } }, 'slaGroups: the percentages add up to more than 100'],
    [{ limits: { licence: -1 } }, 'limits.licence: must be'],
  ])('%j is refused, naming the field, and the old settings stay', async (patch, message) => {
    const before = await running.rest('GET', '/pools/default');
    const { status, body } = await running.rest('PATCH', '/pools/default', { greylistAffinity: -1, ...patch });
    expect([status, body.detail]).toEqual([400, expect.stringContaining(message)]);
    expect(await running.rest('GET', '/pools/default')).toEqual(before);
  });
});
