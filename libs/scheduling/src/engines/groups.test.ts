import { expect, test } from '@jest/globals';
import { updateGroup } from '../index.ts';
import { Table } from '../table.test-support.ts';

test('a group starts exactly its limit of tasks, however short they are, and an engine that joins later gets none', () => {
  const table = new Table();
  for (const name of ['a', 'b']) table.engine(name, 2, { group: 'g' });
  updateGroup(table.pool, 'g', { taskLimit: 7 });
  table.session('s', 100);
  const placed = table.round();
  table.end('s', 'succeeded', 0.01);
  placed.push(...table.round());
  table.engine('late', 2, { group: 'g' });
  expect([placed.length, table.round()]).toEqual([7, []]);

  updateGroup(table.pool, 'g', { drained: false, started: 0 });
  expect(table.round()).toHaveLength(3);
});
