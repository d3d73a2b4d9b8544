import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

function attemptsUntilTheEnd(options, outcome) {
  const table = new Table();
  table.engine('e');
  table.session('s', 1, options);
  let attempts = 0;
  for (; table.round().length > 0; attempts++) table.end('s', outcome);
  return [attempts, table.results[0].state];
}

test.each([
  ['a function gets 3 retries', {}, 'failed', 4],
  ['a command gets none', { shape: { kind: 'command' } }, 'failed', 1],
  ['maxRetries sets how many', { maxRetries: 1, shape: { kind: 'command' } }, 'failed', 2],
  [
    'lost attempts have their own cap, so a task that kills engines still ends',
    { maxRetries: 0, maxLostAttempts: 5 },
    'lost',
    5,
  ],
  ['a module that no engine can set up ends the session after three tries', { maxRetries: 100 }, 'setup-failed', 3],
])('%s', (_name, options, outcome, attempts) => {
  expect(attemptsUntilTheEnd(options, outcome)).toEqual([attempts, 'failed']);
});

test('a retry goes to the front', () => {
  const table = new Table();
  table.engine('e');
  table.session('s', 3);
  table.round();
  table.end('s/0', 'failed');
  expect(table.round()).toEqual(['s/0@e']);
});

test('retries back off, twice as long each time', () => {
  const table = new Table();
  table.engine('e');
  table.session('s', 1, { retryBackoffMs: 1000 });
  table.round();
  for (const waitMs of [1000, 2000, 4000]) {
    table.end('s', 'failed');
    expect([table.round(waitMs - 1), table.round(1)]).toEqual([[], ['s/0@e']]);
  }
});

test('an engine that leaves or is lost has not failed', () => {
  const table = new Table();
  const leaving = table.engine('leaving');
  const lost = table.engine('lost');
  const session = table.session('s', 2, { maxRetries: 0, engineBlacklisting: true });
  table.round();
  table.apply('engine-draining', { engine: leaving, draining: true });
  table.end('@leaving', 'stopped');
  table.apply('engine-removed', { engine: lost });
  expect(table.round()).toEqual([]);
  table.engine('lost', 2);
  expect(table.placed()).toEqual(['lost', 'lost']);
  expect(table.scheduler.listings(session).size).toBe(0);
});

test('a module that one engine cannot set up runs on the others', () => {
  const table = new Table();
  table.engine('broken', 1, { priority: 1 });
  table.engine('sound');
  table.session('s', 1, { maxRetries: 0 });
  while (table.placed()[0] === 'broken') table.end('s', 'setup-failed');
  table.end('s/0@sound');
  table.round();
  expect(table.results.map(({ state }) => state)).toEqual(['succeeded']);
});
