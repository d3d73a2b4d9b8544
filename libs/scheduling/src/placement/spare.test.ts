import { expect, test } from '@jest/globals';
import { parseTiers } from '../index.ts';
import { Table } from '../table.test-support.ts';

/** One slot that has measured its session's tasks at `taskMs`, and has been given all that it will be. */
function measuredAt(taskMs, tasks = 500, settings = {}) {
  const table = new Table(settings);
  const engine = table.engine('e', 1, { type: 'blade' });
  const session = table.session('s', tasks);
  for (let i = 0; i < 10; i++) {
    table.round();
    table.end(`s/${i}`, 'succeeded', taskMs);
  }
  table.round();
  return { table, engine, session, spare: table.attempts.length - 1 };
}

test('a session that has not been measured gets no spare tasks', () => {
  const table = new Table();
  table.engine('e');
  table.session('s', 100);
  expect(table.round()).toHaveLength(1);
});

test.each([
  [100, 0],
  [40, 4],
  [10, 16],
  [4, 48],
])('tasks of %d ms get %d spare, at most 200 ms of work', (taskMs, spare) => {
  expect(measuredAt(taskMs).spare).toBe(spare);
});

test('spare tasks are recalled for a free engine of any tier, and keep their order and attempt numbers', () => {
  const { table } = measuredAt(40, 15, { tiers: parseTiers('type=blade') });
  table.engine('desktop');
  table.round();
  expect(table.plan.recalls).toHaveLength(1);
  table.end('s/1[1-4]', 'returned');
  expect(table.round()[0]).toBe('s/11@desktop');
  expect(table.plan.assignments[0].number).toBe(1);
});

test('they are recalled for a session that is due the slot, and no more slots than it is due', () => {
  const table = new Table();
  table.engine('e', 4);
  table.session('flood', 5000);
  table.round();
  table.end('flood', 'succeeded', 1);
  table.round();
  table.session('newcomer', 100);
  for (const slot of table.pool.fleet.engines.get('e').busy)
    table.end(`flood/${slot.attempts[0].task.index}`, 'succeeded', 1);
  table.round();
  expect(table.plan.recalls).toHaveLength(2);
});

test('a newcomer does not wait for a report from the slot that it is due', () => {
  const table = new Table();
  table.engine('e', 2);
  table.session('flood', 5000);
  table.round();
  table.end('flood', 'succeeded', 1);
  table.round();
  const newcomer = table.session('newcomer', 0);
  table.round();
  table.tasks(newcomer, 1);
  table.round();
  expect(table.plan.recalls).toHaveLength(1);
});

test('they are recalled when the session is paused', () => {
  const { table, session } = measuredAt(1);
  table.update(session, { paused: true });
  table.round();
  expect(table.plan.recalls).toHaveLength(1);
});

test('a slot that returned them gets no more until its long task has ended', () => {
  const { table } = measuredAt(40);
  table.end('s/1[1-4]', 'returned');
  expect(table.round()).toEqual([]);
  table.end('s/10', 'succeeded', 40);
  expect(table.round().length).toBeGreaterThan(1);
});

test('a task that has been lost twice runs alone', () => {
  const { table, engine } = measuredAt(40);
  table.apply('engine-removed', { engine });
  const second = table.engine('second');
  table.round();
  table.apply('engine-removed', { engine: second });
  table.engine('third');
  expect(table.round()).toEqual(['s/10@third']);
});

test('an engine that comes back keeps what it holds, loses what it never got, and is told what to discard', () => {
  const { table, engine } = measuredAt(40);
  const spec = { name: 'e', slots: 1, properties: engine.properties, draining: true, libraries: [] };
  const held = [10, 11, 3].map((index) => ({ sessionId: 's', index, attempt: 1 }));
  table.apply('engine-connected', { engine, spec, held });
  expect(table.pool.plan.discards.get(engine)).toEqual([held[2]]);
  expect(table.attempts.map(({ task }) => task.index)).toEqual([10, 11]);
});

test.each([
  [0.01, 4],
  [1, 100],
])('among 100 free engines, tasks of %d ms go to %d of them', (taskMs, engines) => {
  const table = new Table();
  for (let n = 0; n < 100; n++) table.engine(`e${n}`);
  const session = table.session('s', 0);
  const queue = table.tasks(session, 250);
  Object.assign(queue, { recentMs: taskMs, measured: 100 });
  table.round();
  expect([new Set(table.attempts.map(({ slot }) => slot.engine)).size, table.plan.recalls]).toEqual([engines, []]);
});
