import { expect, test } from '@jest/globals';
import { equal, Table } from '../table.test-support.ts';

function busyTable() {
  const table = new Table({ preemptionDelayMs: 1000 });
  table.engine('e', 3);
  const low = table.session('low', 1, { priority: 2, maxRetries: 0 });
  table.session('high', 1, { priority: 8 });
  table.round();
  table.tasks(low, 1);
  table.round(5000);
  return table;
}

test('an urgent session preempts only after the delay', () => {
  const table = busyTable();
  table.session('urgent', 1, { urgent: true });
  table.wait(1000);
  expect(table.stops).toEqual([]);
  table.wait(500);
  expect(table.stops).toHaveLength(1);
});

test('the lowest priority goes first, and within it the least work', () => {
  const table = busyTable();
  table.session('urgent', 3, { urgent: true });
  table.wait(5000);
  expect(table.stops).toEqual(['low/1@e', 'low/0@e', 'high/0@e']);
});

test('a preempted task spends no retry, and the urgent one gets its slot', () => {
  const table = busyTable();
  table.session('urgent', 1, { urgent: true, priority: 1 });
  table.wait(2000);
  table.end('low/1', 'stopped');
  expect(table.round()).toEqual(['urgent/0@e']);
  table.end('urgent');
  expect(table.round()).toEqual(['low/1@e']);
});

test('nothing is preempted where the urgent task could not run, or for another urgent task', () => {
  const table = busyTable();
  table.engine('f', 1, { type: 'blade' });
  table.session('first', 1, { urgent: true, require: [equal('type', 'blade')] });
  table.round();
  table.session('second', 1, { urgent: true, require: [equal('type', 'blade')] });
  table.wait(5000);
  expect(table.stops).toEqual([]);
});

test('a wide urgent task stops as many as it needs, and their slots are kept for it', () => {
  const table = busyTable();
  table.session('urgent', 1, { urgent: true, shape: { slots: 2 } });
  table.wait(5000);
  expect(table.stops.sort()).toEqual(['low/0@e', 'low/1@e']);
  table.end('low/0', 'stopped');
  expect(table.round()).toEqual([]);
  table.end('low/1', 'stopped');
  expect(table.round()).toEqual(['urgent/0@e']);
});
