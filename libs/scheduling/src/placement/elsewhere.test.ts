import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

function failingBesideABusyEngine(options) {
  const table = new Table();
  const good = table.engine('good');
  table.session('long', 1);
  table.round();
  table.engine('bad');
  table.session('s', 1, options);
  table.round();
  return { table, good, fail: () => (table.end('s/0', 'failed'), table.round()) };
}

test.each([
  ['its second failure there', 5, [['s/0@bad'], []]],
  ['all but its last retry', 1, [[]]],
])('a task waits for another engine after %s', (_, maxRetries, expected) => {
  const { table, fail } = failingBesideABusyEngine({ maxRetries });
  expect(expected.map(fail)).toEqual(expected);
  expect(table.wait(60_000)).toEqual([]);
  table.end('long');
  expect(table.round()).toEqual(['s/0@good']);
});

test('it stops waiting when the other engine has gone', () => {
  const { table, good, fail } = failingBesideABusyEngine({ maxRetries: 1 });
  fail();
  table.update(table.pool.sessions.get('long'), { cancelled: true });
  table.apply('engine-removed', { engine: good });
  expect(table.wait(6000)).toEqual(['s/0@bad']);
});
