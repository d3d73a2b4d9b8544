import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

test('a group starts exactly its limit of tasks, however short they are, and an engine that joins later gets none', () => {
  const table = new Table();
  for (const name of ['a', 'b']) table.engine(name, 2, { group: 'g' });
  table.apply('group-changed', { name: 'g', change: { taskLimit: 7 } });
  table.session('s', 100);
  const placed = table.round();
  table.end('s', 'succeeded', 0.01);
  placed.push(...table.round());
  table.engine('late', 2, { group: 'g' });
  expect([placed.length, table.round()]).toEqual([7, []]);

  table.apply('group-changed', { name: 'g', change: { drained: false, started: 0 } });
  expect(table.round()).toHaveLength(3);
});
