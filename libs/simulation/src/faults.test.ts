/**
 * The production scheduling library under seeded faults, held to its invariants after every round.
 * `SEED=n npm test -- faults` replays one run, and `SEEDS=n` runs that many.
 */
import { describe, expect, test } from '@jest/globals';
import { parseTiers } from '@gridloom/scheduling';
import { seededRandom, Simulation } from './index.ts';
import { Invariants } from './invariants.test-support.ts';

const FAULTS_MS = 60_000;
const ZONES = ['a', 'b', 'c'];
const SELECTIONS = ['default', 'priority', 'least-recent', 'most-recent', 'random', 'nearest-environment'];
const SCHEMES = ['task-sequential', 'session-sequential', 'spill-over', 'parallel'];

class World {
  engines = 0;
  sessions = [];

  constructor(seed) {
    this.random = seededRandom(seed, 1);
    this.simulation = new Simulation(this.settings(), { messageMs: 1, commitMs: 2, hostStartMs: 40 }, seed);
    this.scheduler = this.simulation.scheduler;
  }

  chance = (probability) => this.random() < probability;
  upTo = (count) => Math.floor(this.random() * count);
  pick = (items) => items[this.upTo(items.length)];
  sometimes = (probability, value) => (this.chance(probability) ? value : undefined);

  settings() {
    const { chance, pick } = this;
    return {
      policy: pick(['usage', 'time', 'serial', 'sla']),
      weights: [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
      shareByOwner: chance(0.3),
      halfLifeMs: 10_000,
      slaGroups: new Map([
        ['gold', { percent: 50 }],
        ['silver', { slots: 2 }],
      ]),
      preemptionDelayMs: pick([0, 1000]),
      schemes: new Map([['ann', pick(SCHEMES)]]),
      limits: new Map([['licence', { pool: 3, owner: 2, engine: 1 }]]),
      tiers: parseTiers(pick(['', 'zone=a,zone=b', 'zone=c'])),
      engineGroups: [],
      greylistAffinity: -5,
      quarantine: { enabled: true, failures: 3, sessions: 2, periodMs: 3000 },
      rescheduler: {
        pollPeriodMs: 200,
        strategyEffectivePercent: 30,
        rescheduleFirst: chance(0.5),
        percentCompleted: { enabled: chance(0.5), remainingTaskPercent: 20 },
        average: { enabled: chance(0.5), limit: 2 },
        standardDev: { enabled: chance(0.5), limit: 1 },
      },
    };
  }

  addEngine(name = `engine-${this.engines++}`, fixed = {}) {
    const { pick, upTo } = this;
    const { slots = pick([1, 2, 4]), zone = pick(ZONES), gpus = upTo(3), failureRate = pick([0, 0, 0.1, 1]) } = fixed;
    const properties = new Map(Object.entries({ name, slots, zone, gpus, priority: upTo(2) }));
    this.simulation.addEngine({ name, slots, properties, speed: pick([1, 1, 0.1]), failureRate });
  }

  condition() {
    const zone = this.pick(ZONES);
    return this.pick([
      { property: 'zone', op: 'equal', value: zone },
      { not: { property: 'zone', op: 'in', value: [zone] } },
      { cel: `engine.zone == "${zone}" || engine.gpus > 1` },
      { property: 'gpus', op: 'lessThan', value: 3 + this.upTo(1000) },
    ]);
  }

  group(mayRequire) {
    const { chance, pick, upTo, sometimes } = this;
    const meanMs = pick([0.05, 2, 30, 600]);
    const seed = upTo(1e9);
    return {
      count: meanMs < 10 ? upTo(500) : upTo(15),
      workMs: (place) => meanMs * (seededRandom(seed, place)() < 0.02 ? 30 : 1),
      tag: sometimes(0.15, (place) => `tag-${place % 3}`),
      shape: {
        kind: pick(['function', 'function', 'command']),
        ahead: chance(0.1) ? [`data-${upTo(5)}`] : [],
        require: mayRequire && chance(0.3) ? [this.condition()] : [],
        prefer: chance(0.2) ? [{ condition: this.condition(), score: 2 }] : [],
        slots: pick([1, 1, 1, 1, 2, 4]),
        resources: chance(0.15) ? [['gpus', 1 + upTo(2)]] : [],
        limits: chance(0.15) ? ['licence'] : [],
        queueJump: chance(0.1),
      },
    };
  }

  submit() {
    const { chance, pick, upTo, sometimes } = this;
    const id = `session-${this.sessions.length}`;
    const require = chance(0.3) ? [this.condition()] : [];
    const options = {
      maxRetries: pick([undefined, 0, 10]),
      maxLostAttempts: 5,
      retryBackoffMs: pick([0, 0, 5]),
      engineBlacklisting: chance(0.3),
      failuresBeforeBlacklist: upTo(4),
      engineGreylisting: chance(0.3),
      redundantRescheduling: chance(0.4),
      taskMaxTimeMs: sometimes(0.2, 1000),
      maxReschedules: 2,
      cancelRedundant: chance(0.5),
      maxActive: sometimes(0.2, 1 + upTo(3)),
      maxEngines: sometimes(0.2, 1 + upTo(2)),
      urgent: chance(0.15),
      slaGroup: pick([undefined, 'gold', 'silver']),
      selection: pick(SELECTIONS),
      taskAffinityWaitMs: pick([0, 300]),
      onFailure: chance(0.1) ? 'cancel' : 'continue',
      maxFailures: 2,
      maxPerEngine: sometimes(0.1, 1),
      bias: sometimes(0.2, upTo(3)),
    };
    const module = `module-${upTo(4)}`;
    const spec = {
      id,
      owner: pick(['ann', 'bob']),
      options,
      require,
      prefer: [],
      environment: { id: module, module },
      ahead: chance(0.2) ? [module] : [],
    };
    const groups = Array.from({ length: 1 + upTo(3) }, () => this.group(require.length === 0));
    this.sessions.push(this.simulation.submit({ spec, priority: 1 + upTo(10), groups }));
  }

  disturb() {
    const { simulation, scheduler, pick, upTo, chance } = this;
    const act = (event) => simulation.act(event);
    const link = pick([...simulation.links.values()]);
    const { name } = link.machine.plan;
    const submission = pick(this.sessions);
    const { session } = submission;
    const cutOff = () => {
      link.cutOff = true;
      simulation.clock.after(pick([500, 5000, 25_000]), () => (link.cutOff = false));
    };
    const cancelOne = () => {
      const task = pick([...session.tasks.values()]);
      if (task)
        scheduler.apply({ kind: 'task-ended-by-hand', queue: task.queue, index: task.index, state: 'cancelled' });
    };
    const move = () => {
      link.machine.plan.properties = new Map([...link.machine.plan.properties, ['zone', pick(ZONES)]]);
      if (link.engine)
        scheduler.apply({ kind: 'engine-described', engine: link.engine, properties: link.machine.plan.properties });
    };
    pick([
      () => this.submit(),
      () => this.submit(),
      () => this.addEngine(),
      () => this.addEngine(name),
      () => link.kill(),
      cutOff,
      () => act(move),
      () => act(cancelOne),
      () =>
        act(
          () => link.engine && scheduler.apply({ kind: 'engine-draining', engine: link.engine, draining: chance(0.5) }),
        ),
      () => act(() => submission.update({ paused: chance(0.5) })),
      () => act(() => submission.update({ priority: upTo(11) })),
      () => act(() => chance(0.3) && submission.update({ cancelled: true })),
      () =>
        act(() => session.ended || scheduler.apply({ kind: chance(0.5) ? 'blacklisted' : 'forgiven', session, name })),
      () => act(() => scheduler.apply({ kind: 'configured', settings: this.settings() })),
    ])();
  }

  /** Ends the faults, and adds sound engines that between them can run any task. */
  calm() {
    const { simulation } = this;
    Object.assign(simulation.network, { lossRate: 0, repeatRate: 0 });
    for (const zone of ZONES) this.addEngine(`sound-${zone}`, { slots: 4, zone, gpus: 2, failureRate: 0 });
    for (const submission of this.sessions) simulation.act(() => submission.update({ paused: false, priority: 5 }));
    // A task that runs past taskMaxTime fails anywhere, and can blacklist even these.
    const forgive = () => {
      for (const session of this.scheduler.sessions().values()) {
        for (const zone of ZONES)
          simulation.act(() => this.scheduler.apply({ kind: 'forgiven', session, name: `sound-${zone}` }));
      }
      simulation.clock.poll(simulation.clock.nowMs + 5000, forgive);
    };
    forgive();
  }
}

function runSeed(seed, tamper = () => undefined) {
  const world = new World(seed);
  const { simulation } = world;
  const invariants = new Invariants(simulation);
  simulation.onRound = (plan) => {
    tamper(plan, simulation.scheduler);
    invariants.check(plan);
  };
  simulation.expectFaults();
  Object.assign(simulation.network, { lossRate: world.pick([0, 0.01, 0.05]), repeatRate: world.pick([0, 0.1]) });
  for (let i = 0; i < 4; i++) world.addEngine();
  for (let i = 0; i < 3; i++) world.submit();
  for (let i = 0; i < 40; i++) simulation.clock.after(world.random() ** 2 * FAULTS_MS, () => world.disturb());
  simulation.clock.after(FAULTS_MS, () => world.calm());

  try {
    simulation.run(3_600_000);
    invariants.checkAllEnded();
  } catch (error) {
    throw new Error(`seed ${seed}, at ${simulation.clock.nowMs} ms: ${error.message}`, { cause: error });
  }
  return invariants.seen;
}

const seeds = process.env.SEED
  ? [Number(process.env.SEED)]
  : Array.from({ length: Number(process.env.SEEDS ?? 40) }, (_, i) => i + 1);

describe('under seeded faults', () => {
  test('no task is lost, no slot oversold, no ineligible engine used, no second result accepted, and all ends', () => {
    const seen = new Set(seeds.flatMap((seed) => [...runSeed(seed).keys()]));
    // The runs prove little unless they reach the hard cases.
    const wanted = [
      'lost',
      'failed',
      'stopped',
      'cancelled',
      'superseded',
      'copy',
      'recall',
      'sync',
      'quarantine',
      'spare',
    ];
    expect([...seen]).toEqual(expect.arrayContaining(seeds.length > 1 ? wanted : []));
  }, 3_600_000);

  test('a seed replays the same run', () => {
    expect(runSeed(7)).toEqual(runSeed(7));
  });

  test.each([
    ['a second result', (plan) => plan.results.push(...plan.results.slice(0, 1)), /second result/],
    [
      'a task that is dropped',
      (_plan, scheduler) => scheduler.sessions().forEach(({ tasks }) => tasks.delete(5)),
      /lost/,
    ],
    [
      'a slot that is sold twice',
      (_plan, scheduler) => scheduler.engines().forEach((engine) => engine.freeSlots < 1 && engine.freeSlots++),
      /slots/,
    ],
    [
      'an engine that is blacklisted',
      (plan, scheduler) =>
        plan.assignments.forEach(({ slot }) =>
          scheduler.apply({ kind: 'blacklisted', session: slot.queue.session, name: slot.engine.name }),
        ),
      /blacklisted/,
    ],
  ])('the checks notice %s', (_name, tamper, message) => {
    expect(() => runSeed(3, tamper)).toThrow(message);
  });
});
