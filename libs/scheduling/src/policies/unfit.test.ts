import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

function refuse(table) {
  const report = { outcome: 'returned', durationMs: 0, unfit: 'without Python 3.12' };
  for (const attempt of table.attempts) table.scheduler.apply({ kind: 'attempt-ended', attempt, report }, table.nowMs);
}

test('an engine that cannot host a session gets no more of it, and the session waits for one that can', () => {
  const table = new Table();
  table.engine('old', 4);
  const session = table.session('s', 4, { maxRetries: 0 });
  table.round();
  refuse(table);
  expect([table.wait(5000), table.results, table.refusals(session)]).toEqual([[], [], { unfit: 1 }]);

  table.session('other', 1);
  table.engine('new', 4);
  expect(table.round().filter((label) => label.startsWith('s/') && label.endsWith('@new')).length).toBeGreaterThan(2);
  expect(table.slots.other).toBe(1);
});
