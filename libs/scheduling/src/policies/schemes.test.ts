import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

function underScheme(scheme) {
  const table = new Table({ schemes: new Map(scheme ? [['ann', scheme]] : []) });
  table.engine('e', 4);
  table.session('first', 3);
  table.session('second', 3);
  table.round();
  return table;
}

test.each([
  ['task-sequential', { first: 1 }],
  ['session-sequential', { first: 3 }],
  ['spill-over', { first: 3, second: 1 }],
  ['parallel', { first: 2, second: 2 }],
  [undefined, { first: 2, second: 2 }],
])('the scheme %s gives %j', (scheme, slots) => {
  expect(underScheme(scheme).slots).toEqual(slots);
});

test('under session-sequential the next session starts when the last task of the first has ended', () => {
  const table = underScheme('session-sequential');
  table.end('first/[01]');
  expect(table.round()).toEqual([]);
  table.end('first/2');
  expect(table.round()).toHaveLength(3);
});

test('a higher priority takes over the sequence once the running tasks have ended', () => {
  const table = underScheme('task-sequential');
  table.update(table.pool.sessions.get('second'), { priority: 9 });
  expect(table.round()).toEqual([]);
  table.end('first');
  expect(table.round()).toEqual(['second/0@e']);
});

test("one owner's scheme does not hold another's sessions", () => {
  const table = underScheme('task-sequential');
  table.session('other', 10, { owner: 'bob' });
  table.round();
  expect(table.slots).toEqual({ first: 1, other: 3 });
});

test.each(['session-sequential', 'task-sequential'])('under %s, suspended tasks hold up no other session', (scheme) => {
  const table = underScheme(scheme);
  table.update(table.pool.sessions.get('first'), { paused: true });
  expect(table.round()).toEqual(['second/0@e']);
});
