import { expect, test } from '@jest/globals';
import { equal, Table } from '../table.test-support.ts';

function share(slots, sessions, settings) {
  const table = new Table(settings);
  table.engine('e', slots);
  for (const [id, options] of Object.entries(sessions)) table.session(id, 1000, options);
  table.round();
  return table;
}

test('priorities 2 and 6 on 8 slots get 2 and 6', () => {
  expect(share(8, { low: { priority: 2 }, high: { priority: 6 } }).slots).toEqual({ low: 2, high: 6 });
});

test('weights are settings', () => {
  const weights = [0, 1, 1, 1, 1, 1, 7, 7, 7, 7, 7];
  expect(share(8, { low: { priority: 2 }, high: { priority: 6 } }, { weights }).slots).toEqual({ low: 1, high: 7 });
});

test('priority 0 suspends, though slots are free', () => {
  expect(share(4, { off: { priority: 0 } }).slots).toEqual({});
});

test('no slot idles while a task that may use it waits', () => {
  const table = new Table();
  table.engine('e', 8);
  table.session('high', 1, { priority: 10 });
  table.session('unmatched', 100, { priority: 10, require: [equal('type', 'none')] });
  table.session('low', 100, { priority: 1 });
  table.round();
  expect(table.slots).toEqual({ high: 1, low: 7 });
});

test('shared among owners first, many sessions buy nothing', () => {
  const sessions = { a1: {}, a2: {}, a3: {}, a4: {}, b: { owner: 'bob' } };
  expect(share(8, sessions, { shareByOwner: true }).slots).toEqual({ a1: 1, a2: 1, a3: 1, a4: 1, b: 4 });
  expect(share(10, sessions).slots.b).toBe(2);
});

test('maxActive caps the tasks of a session, and others get the rest', () => {
  expect(share(8, { capped: { priority: 10, maxActive: 2 }, other: {} }).slots).toEqual({ capped: 2, other: 6 });
});

test('maxEngines caps the engines of a session', () => {
  const table = new Table();
  for (const name of ['a', 'b', 'c']) table.engine(name, 2);
  table.session('s', 10, { maxEngines: 2 });
  expect(table.placed().sort()).toEqual(['a', 'a', 'b', 'b']);
});

test('a change of priority takes effect as slots come free', () => {
  const table = share(8, { a: {}, b: {} });
  table.update(table.pool.sessions.get('a'), { priority: 2 });
  table.update(table.pool.sessions.get('b'), { priority: 6 });
  table.churn(100, 100);
  expect(table.slots).toEqual({ a: 2, b: 6 });
});

test('a paused session starts nothing until it is resumed', () => {
  const table = share(1, { s: {} });
  const session = table.pool.sessions.get('s');
  table.update(session, { paused: true });
  table.end('s');
  expect(table.round()).toEqual([]);
  table.update(session, { paused: false });
  expect(table.round()).toEqual(['s/1@e']);
});

test('when sessions outnumber slots they take turns, and a turn is long beside the start of a host', () => {
  const table = share(1, { a: {}, b: {}, c: {} });
  const order = Array.from({ length: 120 }, () => Object.keys(table.churn(100, 100))[0]).join('');
  expect(order).toBe(['a', 'b', 'c', 'a', 'b', 'c'].map((id) => id.repeat(20)).join(''));
});

test('turns are as long as the weights say', () => {
  const counts = share(1, { low: { priority: 2 }, high: { priority: 6 } }).churn(32_000, 100);
  expect(counts).toEqual({ low: 80, high: 240 });
});
