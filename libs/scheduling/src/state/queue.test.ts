import { expect, test } from '@jest/globals';
import { equal, Table } from '../table.test-support.ts';

test('tasks go in the order of submission, whatever their shapes', () => {
  const table = new Table();
  table.engine('e', 5);
  const session = table.session('s', 2);
  table.tasks(session, 1, { kind: 'command' });
  table.tasks(session, 2);
  expect(table.round()).toEqual(['s/0@e', 's/1@e', 's/2@e', 's/3@e', 's/4@e']);
});

test('a queueJump task goes to the front', () => {
  const table = new Table();
  table.engine('e');
  table.tasks(table.session('s', 5), 1, { queueJump: true });
  expect(table.round()).toEqual(['s/5@e']);
});

test('an engine that may not take the next task takes the first that it may, without looking at those between', () => {
  const table = new Table();
  table.engine('e');
  const session = table.session('s', 50_000, { shape: { require: [equal('type', 'none')] } });
  table.tasks(session, 1);
  let looks = 0;
  for (const task of session.tasks.values()) {
    const { queue } = task;
    Object.defineProperty(task, 'queue', { get: () => (looks++, queue) });
  }
  expect(table.round()).toEqual(['s/50000@e']);
  expect(looks).toBeLessThan(20);
});

test('a cancelled task is skipped if it waits, and stopped if it runs', () => {
  const table = new Table();
  table.engine('e');
  const session = table.session('s', 3);
  table.round();
  for (const index of [0, 1])
    table.apply('task-ended-by-hand', { queue: session.tasks.get(index).queue, index, state: 'cancelled' });
  expect(table.round()).toEqual([]);
  expect(table.plan.stops).toHaveLength(1);
  table.end('s/0');
  expect(table.round()).toEqual(['s/2@e']);
  expect(table.results.map(({ state }) => state)).toEqual(['cancelled', 'cancelled']);
});
