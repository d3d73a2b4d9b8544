import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

function slaTable(slots) {
  const slaGroups = new Map([
    ['gold', { percent: 60 }],
    ['silver', { slots: 3 }],
  ]);
  const table = new Table({ policy: 'sla', slaGroups, preemptionDelayMs: 2000 });
  table.engine('e', slots);
  return table;
}

test('a group is owed a number or a percentage of slots, and its sessions share equally', () => {
  const table = slaTable(10);
  table.session('g1', 100, { slaGroup: 'gold', priority: 1 });
  table.session('g2', 100, { slaGroup: 'gold', priority: 10 });
  table.session('s', 100, { slaGroup: 'silver' });
  table.round();
  expect([table.slots.g1 + table.slots.g2 >= 6, table.slots.s >= 3]).toEqual([true, true]);
  expect(Math.abs(table.slots.g1 - table.slots.g2)).toBeLessThanOrEqual(1);
});

test('slots that a group does not use are lent', () => {
  const table = slaTable(10);
  table.session('g', 1, { slaGroup: 'gold' });
  table.session('none', 100);
  table.round();
  expect(table.slots).toEqual({ g: 1, none: 9 });
});

test('a group short of its due preempts after the delay, and takes no more than its due', () => {
  const table = slaTable(10);
  table.session('borrower', 100);
  table.round();
  table.session('s', 100, { slaGroup: 'silver' });
  table.wait(2000);
  expect(table.stops).toEqual([]);
  table.wait(10_000);
  expect(table.stops).toHaveLength(3);
  for (const label of table.stops) table.end(label, 'stopped');
  table.round();
  expect(table.slots).toEqual({ borrower: 7, s: 3 });
});

test('a group within its due is not preempted', () => {
  const table = slaTable(4);
  table.session('s', 100, { slaGroup: 'silver' });
  table.round();
  table.session('g', 100, { slaGroup: 'gold' });
  table.wait(10_000);
  expect(table.stops).toHaveLength(1);
});

test('a session in a group is warned while the policy is another', () => {
  const table = new Table();
  const session = table.session('s', 1, { slaGroup: 'gold' });
  expect(table.scheduler.warningOf(session)).toBe('no-sla');
  table.configure({ policy: 'sla' });
  expect(table.scheduler.warningOf(session)).toBeUndefined();
});
