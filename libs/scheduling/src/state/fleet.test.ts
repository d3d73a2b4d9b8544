import { expect, test } from '@jest/globals';
import { equal, Table } from '../table.test-support.ts';

test('engines that no condition tells apart are one class, however their properties differ', () => {
  const table = new Table();
  for (let i = 0; i < 100; i++) table.engine(`e${i}`, 1, { freeMemoryMb: 1000 + i });
  expect(table.pool.fleet.classes.size).toBe(1);
  table.session('s', 0, { require: [{ property: 'freeMemoryMb', op: 'greaterThan', value: 1050 }] });
  expect(table.pool.fleet.classes.size).toBe(2);
});

test('the classes that ended sessions made are merged again', () => {
  const table = new Table();
  for (let i = 0; i < 500; i++) table.engine(`e${i}`);
  for (let i = 0; i < 500; i++)
    table.update(table.session(`s${i}`, 0, { require: [equal('name', `e${i}`)] }), { closed: true });
  expect(table.pool.fleet.classes.size).toBeLessThan(100);
  table.session('all', 600);
  expect(new Set(table.placed()).size).toBe(500);
});
