import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

function failingBesideABusyEngine(options) {
  const table = new Table();
  const good = table.engine('good');
  table.session('long', 1);
  table.round();
  table.engine('bad');
  table.session('s', 1, options);
  table.round();
  return { table, good, fail: () => (table.end('s/0', 'failed'), table.round()) };
}

test.each([
  ['its second failure there', 5, [['s/0@bad'], []]],
  ['all but its last retry', 1, [[]]],
])('a task waits for another engine after %s', (_, maxRetries, expected) => {
  const { table, fail } = failingBesideABusyEngine({ maxRetries });
  expect(expected.map(fail)).toEqual(expected);
  expect(table.wait(60_000)).toEqual([]);
  table.end('long');
  expect(table.round()).toEqual(['s/0@good']);
});

test('it stops waiting when the other engine has gone', () => {
  const { table, good, fail } = failingBesideABusyEngine({ maxRetries: 1 });
  fail();
  table.update(table.pool.sessions.get('long'), { cancelled: true });
  table.apply('engine-removed', { engine: good });
  expect(table.wait(6000)).toEqual(['s/0@bad']);
});

/** Engines of one slot, each with spare tasks of a session whose tasks have one retry. */
function withSpareTasks(...names) {
  const table = new Table();
  for (const name of names) table.engine(name);
  const session = table.session('s', 0, { maxRetries: 1 });
  Object.assign(table.tasks(session, 1000), { recentMs: 10, measured: 100 });
  table.round();
  const failFirst = (name, count) =>
    table.attempts
      .filter(({ slot }) => slot.engine.name === name)
      .slice(0, count)
      .map(({ task }) => (table.end(`s/${task.index}`, 'failed'), `s/${task.index}`));
  return { table, failFirst };
}

test('with no other engine, last retries are spare tasks like any', () => {
  const { table, failFirst } = withSpareTasks('only');
  const failed = failFirst('only', 3);
  expect(table.round().sort()).toEqual(failed.map((task) => `${task}@only`).sort());
});

test('with another, they stop nobody from getting spare tasks, and go there as spare ones', () => {
  const { table, failFirst } = withSpareTasks('a', 'b');
  const failed = failFirst('a', 3);
  const instead = table.round();
  expect([instead.length, instead.filter((label) => failed.includes(label.split('@')[0]))]).toEqual([3, []]);
  const fromB = failFirst('b', 3);
  expect(table.round().sort()).toEqual(failed.map((task) => `${task}@b`).sort());
  expect(table.pool.sessions.get('s').allQueues[0].wanting).toBe(1000 - table.attempts.length);
  expect(table.attempts.filter(({ task }) => fromB.includes(`s/${task.index}`))).toEqual([]);
});

test('they are not recalled for a free engine that they have failed on', () => {
  const table = new Table();
  table.engine('bad');
  Object.assign(table.tasks(table.session('s', 0, { maxRetries: 1 }), 4), { recentMs: 10, measured: 100 });
  table.round();
  table.end('s', 'failed');
  table.engine('good');
  expect(table.placed()).toEqual(['good', 'good', 'good', 'good']);
  expect(table.plan.recalls).toEqual([]);
});
