import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

test('the highest priority goes first, the oldest first within it, and what one cannot use spills over', () => {
  const table = new Table({ policy: 'serial' });
  table.engine('e', 8);
  table.session('low', 100, { priority: 1 });
  table.session('older', 5, { priority: 7 });
  table.session('newer', 100, { priority: 7 });
  table.round();
  expect(table.slots).toEqual({ older: 5, newer: 3 });
});

test('a change of policy holds from the next free slot', () => {
  const table = new Table();
  table.engine('e', 4);
  table.session('a', 100);
  table.session('b', 100);
  table.round();
  table.configure({ policy: 'serial' });
  table.churn(100, 100);
  expect(table.slots).toEqual({ a: 4 });
});
