import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

test('compute time goes in proportion to weight, even on one slot', () => {
  const table = new Table({ policy: 'time' });
  table.engine('e');
  table.session('low', 1000, { priority: 2 });
  table.session('high', 1000, { priority: 6 });
  const { low, high } = table.churn(80_000, 100);
  expect(high / low).toBeCloseTo(3, 0);
});

function lateComer(halfLifeMs, idleMs, settings = {}) {
  const table = new Table({ policy: 'time', halfLifeMs, ...settings });
  table.engine('e', 4);
  const early = table.session('early', 400);
  table.churn(50_000, 500);
  table.wait(idleMs, 1000);
  table.tasks(early, 400);
  table.session('late', 400, { owner: 'bob' });
  return table.churn(10_000, 500);
}

test('a session that has had its time yields to one that has had none', () => {
  expect(lateComer(600_000, 0)).toEqual({ late: 80 });
});

test('old use decays', () => {
  const { early, late } = lateComer(2000, 60_000);
  expect(Math.abs(early - late)).toBeLessThanOrEqual(4);
});

test("shared by owner, a new session does not wipe its owner's use", () => {
  const table = new Table({ policy: 'time', shareByOwner: true });
  table.engine('e', 4);
  table.update(table.session('first', 400), { closed: true });
  table.churn(50_000, 500);
  table.session('second', 400);
  table.session('other', 400, { owner: 'bob' });
  expect(table.churn(10_000, 500)).toEqual({ other: 80 });
});
