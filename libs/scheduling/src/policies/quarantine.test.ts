import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

const FAVOURING_BAD = { shape: { kind: 'command' }, maxRetries: 1, engineGreylisting: true };

function fleet() {
  const table = new Table({ quarantine: { enabled: true, failures: 3, sessions: 2, periodMs: 60_000 } });
  table.engine('good', 4);
  return { table, bad: table.engine('bad', 4, { priority: 1 }) };
}

/** Each task fails on `bad`, and then ends on `good`. */
function failOver(table, id, tasks, outcome = 'succeeded') {
  table.session(id, tasks, FAVOURING_BAD);
  table.round();
  table.end('@bad', 'failed');
  table.round();
  table.end('@good', outcome);
}

function quarantined() {
  const { table, bad } = fleet();
  failOver(table, 'a', 2);
  failOver(table, 'b', 1);
  return { table, bad };
}

test('an engine whose failures, over several sessions, succeed elsewhere is taken out', () => {
  const { table } = quarantined();
  const session = table.session('next', 9, FAVOURING_BAD);
  expect(table.placed()).toEqual(['good', 'good', 'good', 'good']);
  expect(table.refusals(session)).toEqual({ quarantined: 1, busy: 1 });
});

test('the failures of one session are not enough', () => {
  const { table, bad } = fleet();
  failOver(table, 'a', 4);
  expect(bad.standing).toBe('trusted');
});

test('a task that fails everywhere quarantines nobody', () => {
  const { table, bad } = fleet();
  for (const id of ['a', 'b', 'c', 'd']) failOver(table, id, 2, 'failed');
  expect([bad.standing, table.pool.fleet.engines.get('good').standing]).toEqual(['trusted', 'trusted']);
});

test.each([
  ['succeeded', 'trusted'],
  ['failed', 'quarantined'],
])('it is probed later with one task, and if that has %s it is %s', (outcome, standing) => {
  const { table, bad } = quarantined();
  table.round(60_000);
  table.session('next', 3, FAVOURING_BAD);
  expect(table.placed()).toEqual(['bad', 'good', 'good']);
  table.end('@bad', outcome);
  expect(bad.standing).toBe(standing);
});

test('an admin can end it', () => {
  const { table } = quarantined();
  table.apply('quarantine-cleared', { name: 'bad' });
  table.session('next', 2, FAVOURING_BAD);
  expect(table.placed()).toEqual(['bad', 'bad']);
});
