import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { Table } from '../table.test-support.ts';

/** Plays the store for one closed session. A task is its gate, or `{}` if it has none. */
class Workflow extends Table {
  started = [];

  constructor(tasks, slots = 1, options = {}) {
    super();
    this.engine('e', slots);
    const session = (this.s = this.session('s', 0, { maxRetries: 0, ...options }));
    const [plain, cleanup] = [session.allQueues[0], this.tasks(session, 0, { cleanup: true })];
    this.update(session, { total: tasks.length, closed: true });
    this.apply('flow-started', { session, ended: [], started: [] });
    this.unloaded = tasks.flatMap(({ kind }, index) => (kind ? [] : [index]));
    tasks.forEach(({ kind, after = [] }, first) => {
      const queue = ['cleanup', 'unless-failed', 'final'].includes(kind) ? cleanup : plain;
      const ranges = after.flatMap((item) => (Array.isArray(item) ? item : [item, item]));
      if (kind) this.apply('gates-added', { session, gates: [{ first, count: 1, queue, kind, ranges, waits: [] }] });
    });
  }

  step() {
    const { scheduler, s } = this;
    scheduler.settle();
    for (const queue of s.allQueues) {
      const indexes = scheduler
        .takeReleased(queue, Infinity)
        .flatMap(({ first, last }) => Array.from({ length: last - first + 1 }, (_, at) => first + at));
      while (queue === s.allQueues[0] && this.unloaded[0] < s.flow.frontier) indexes.push(this.unloaded.shift());
      const tasks = indexes.sort((a, b) => a - b).map((index) => ({ index, bytes: 1 }));
      this.apply('tasks-loaded', { queue, tasks, hasBacklog: false });
    }
    this.round();
    this.started.push(...this.plan.assignments.map(({ task }) => task.index));
    return this.attempts.map(({ task }) => task.index).sort();
  }

  /** Ends all that runs, over and over, and returns what ran together. */
  run(failing = []) {
    const waves = [];
    for (let idle = 0; idle < 3;) {
      const running = this.step();
      idle = running.length > 0 ? 0 : idle + 1;
      if (running.length > 0) waves.push(running);
      for (const index of running) this.end(`s/${index}`, failing.includes(index) ? 'failed' : 'succeeded');
    }
    return waves;
  }

  get states() {
    return Array.from(
      { length: this.s.total },
      (_, index) => this.results.find(({ task }) => task.index === index)?.state ?? 'open',
    );
  }
}

const after = (...indexes) => ({ kind: 'after', after: indexes });
const TREE = [{}, {}, after([0, 1]), {}, {}, after([3, 4]), after([0, 5])];

test('a tree runs depth first, on one slot and on two', () => {
  expect(new Workflow(TREE).run()).toEqual([[0], [1], [2], [3], [4], [5], [6]]);
  expect(new Workflow(TREE, 2).run()).toEqual([[0, 1], [2, 3], [4], [5], [6]]);
});

test('a failure blocks only what depends on it, and then the session waits for a person', () => {
  const flow = new Workflow(TREE);
  expect(flow.run([2]).flat()).toEqual([0, 1, 2, 3, 4, 5]);
  expect(flow.scheduler.errorWaitOf(flow.s)).toBe('task 6 is blocked: task 2, which it depends on, did not succeed');
});

test('a task that fails with its dependency does so at once, down a chain of any length', () => {
  const chain = Array.from({ length: 5000 }, (_, at) => ({ kind: 'fail-with', after: at === 0 ? [0, 1] : [at + 1] }));
  const flow = new Workflow([{}, {}, ...chain], 2);
  flow.step();
  flow.end('s/0', 'failed');
  for (let round = 0; round < 3; round++) flow.step();
  expect([flow.s.counts.failed, flow.attempts.length]).toEqual([5001, 1]);
});

test('barriers in a row clear together and pass failures, but a check ends the run for one since the last barrier', () => {
  const [barrier, check] = [{ kind: 'barrier' }, { kind: 'check' }];
  const flow = new Workflow([{}, {}, barrier, barrier, {}, check, {}, check, {}, barrier], 4);
  expect(flow.run([0, 6])).toEqual([[0, 1], [4], [6]]);
  expect([flow.states.slice(7), flow.s.ended]).toEqual([['succeeded', 'cancelled', 'cancelled'], true]);
});

test.each([
  ['stop', [[0], [1], [2]], false],
  ['cancel', [[0], [1], [2]], true],
  ['continue', [[0], [1], [2], [3]], true],
])('with onFailure %s, the second failure leaves %j run', (onFailure, waves, ended) => {
  const flow = new Workflow([{}, {}, {}, {}], 1, { onFailure, maxFailures: 2 });
  expect([flow.run([0, 2]), flow.s.ended, flow.scheduler.errorWaitOf(flow.s) === undefined]).toEqual([
    waves,
    ended,
    ended,
  ]);
});

test('on a cancel, cleanups run for what had started, inner first, and only once it has stopped', () => {
  const cleanup = (...range) => ({ kind: 'unless-failed', after: [range] });
  const flow = new Workflow([{}, cleanup(0, 0), {}, cleanup(2, 2), cleanup(0, 3), { kind: 'final' }]);
  flow.step();
  flow.update(flow.s, { cancelled: true });
  expect([flow.step(), flow.step(), flow.started]).toEqual([[0], [0], [0]]);
  flow.end('s/0', 'stopped');
  expect([flow.run([1]).flat(), flow.states[3], flow.s.ended]).toEqual([[1, 4, 5], 'cancelled', true]);
});

test('in any graph, a task starts only after all that it depends on has succeeded, and all else runs', () => {
  const task = fc.record({
    picks: fc.array(fc.nat(), { maxLength: 3 }),
    fails: fc.integer({ min: 0, max: 7 }),
    barrier: fc.nat(12),
  });
  const property = fc.property(
    fc.array(task, { minLength: 1, maxLength: 30 }),
    fc.integer({ min: 1, max: 4 }),
    (drawn, slots) => {
      const tasks = drawn.map(({ picks, barrier }, index) => {
        if (barrier === 0) return { kind: 'barrier' };
        return index === 0 || picks.length === 0 ? {} : after(...picks.map((pick) => pick % index));
      });
      const failing = drawn.flatMap(({ fails }, index) =>
        fails === 0 && tasks[index].kind !== 'barrier' ? [index] : [],
      );
      const flow = new Workflow(tasks, slots);
      const waves = flow.run(failing);

      const expected = [];
      let held = false;
      tasks.forEach(({ kind, after: needed = [] }, index) => {
        held ||= kind === 'barrier' && expected.includes('open');
        const blocked = held || needed.some((other) => expected[other] !== 'succeeded');
        expected.push(blocked ? 'open' : failing.includes(index) ? 'failed' : 'succeeded');
        const waveOf = (other) => waves.findIndex((wave) => wave.includes(other));
        if (waveOf(index) >= 0) for (const other of needed) expect(waveOf(other)).toBeLessThan(waveOf(index));
      });
      expect([flow.states, flow.scheduler.errorWaitOf(flow.s) !== undefined]).toEqual([
        expected,
        expected.includes('open'),
      ]);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 300 });
});
