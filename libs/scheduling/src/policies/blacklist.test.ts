import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

function failUntilRefused(options) {
  const table = new Table();
  table.engine('e');
  const session = table.session('s', 1, { maxRetries: 9, ...options });
  let failures = 0;
  for (; table.round().length > 0; failures++) table.end('s', 'failed');
  return { table, session, failures };
}

test.each([
  ['blacklisting is off unless asked for', {}, 10],
  ['unset or 0, the threshold is the first failure', { engineBlacklisting: true }, 1],
  [
    'an engine is blacklisted at its failuresBeforeBlacklist-th failure',
    { engineBlacklisting: true, failuresBeforeBlacklist: 3 },
    3,
  ],
])('%s', (_name, options, failures) => {
  expect(failUntilRefused(options).failures).toBe(failures);
});

test('other sessions are untouched', () => {
  const { table } = failUntilRefused({ engineBlacklisting: true });
  table.session('other', 1);
  expect(table.round()).toEqual(['other/0@e']);
});

test('it goes by name, and so survives a restart of the engine', () => {
  const { table, session } = failUntilRefused({ engineBlacklisting: true });
  table.apply('engine-removed', { engine: table.pool.fleet.engines.get('e') });
  table.engine('e');
  expect(table.round()).toEqual([]);
  expect(table.refusals(session)).toEqual({ blacklisted: 1 });
});

test('if every engine is blacklisted the session says so, until one is cleared', () => {
  const { table, session } = failUntilRefused({ engineBlacklisting: true });
  expect(table.scheduler.warningOf(session)).toBe('all-blacklisted');
  table.apply('forgiven', { session, name: 'e' });
  expect(table.round()).toEqual(['s/0@e']);
  expect(table.scheduler.warningOf(session)).toBeUndefined();
});

test("a blacklisted engine's spare tasks are recalled", () => {
  const table = new Table();
  table.engine('e');
  const session = table.session('s', 100);
  table.round();
  table.end('s', 'succeeded', 1);
  expect(table.round().length).toBeGreaterThan(1);
  table.apply('blacklisted', { session, name: 'e' });
  table.round();
  expect(table.plan.recalls).toHaveLength(1);
});
