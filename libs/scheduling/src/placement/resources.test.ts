import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

test.each([
  ['slots', { slots: 3 }, 2],
  ['memory', { resources: [['memoryMb', 3000]] }, 2],
  ['GPUs', { resources: [['gpus', 1]] }, 3],
  ['a named counter', { resources: [['dongles', 1]] }, 1],
  ['a counter that it lacks', { resources: [['other', 1]] }, 0],
])('an engine is never oversold in %s', (_name, shape, fit) => {
  const table = new Table();
  table.engine('e', 8, { memoryMb: 8000, gpus: 3, dongles: 1 });
  table.session('s', 20, { shape });
  expect(table.round()).toHaveLength(fit);
});

test('a wide task is not starved by narrow ones', () => {
  const table = new Table();
  table.engine('e', 3);
  table.session('narrow', 100);
  table.round();
  table.session('wide', 1, { shape: { slots: 3 } });
  const afterEach = [0, 1, 2].map((index) => (table.end(`narrow/${index}`), table.round(3000)));
  expect(afterEach).toEqual([[], [], ['wide/0@e']]);
});

test('it reserves one engine only, and none if it could never fit', () => {
  const table = new Table();
  table.engine('a', 2);
  table.engine('b', 2);
  table.session('narrow', 100);
  table.round();
  table.session('huge', 1, { shape: { slots: 3 } });
  table.session('wide', 1, { shape: { slots: 2 } });
  table.end('narrow/[01]');
  expect(table.round(3000)).toHaveLength(1);
});

test.each([
  ['has never ended', false],
  ['has run far longer than its like', true],
])('it does not wait only behind a task that %s', (_name, hasHistory) => {
  const table = new Table();
  table.engine('a', 2);
  table.session('long', hasHistory ? 2 : 1, { maxActive: 1 });
  table.round();
  if (hasHistory) table.end('long/0');
  table.round();
  table.session('narrow', 100);
  table.round(10_000);
  table.engine('b', 2);
  table.round();
  table.session('wide', 1, { shape: { slots: 2 } });
  table.end('narrow/0');
  expect(table.round(1000)).toEqual([]);
  table.end('narrow/1');
  expect(table.round()).toEqual([]);
  table.end('narrow/2');
  expect(table.round()).toContain('wide/0@b');
  table.round();
  expect(table.slots).toEqual({ long: 1, narrow: 1, wide: 1 });
});

test.each([
  ['pool', { pool: 6 }, { ann: 3, bob: 3 }],
  ['owner', { owner: 1 }, { ann: 1, bob: 1 }],
  ['engine', { engine: 2 }, { ann: 2, bob: 2 }],
])('a named limit caps tagged tasks per %s', (_name, limit, slots) => {
  const table = new Table({ limits: new Map([['licence', limit]]) });
  table.engine('a', 8);
  table.engine('b', 8);
  for (const owner of ['ann', 'bob']) table.session(owner, 20, { owner, shape: { limits: ['licence'] } });
  table.session('untagged', 5);
  table.round();
  expect(table.slots).toEqual({ ...slots, untagged: 5 });
});

test('a limit that is set later counts the tasks that already run', () => {
  const table = new Table();
  table.engine('e', 3);
  table.session('s', 9, { shape: { limits: ['licence'] } });
  table.round();
  table.configure({ limits: new Map([['licence', { pool: 2 }]]) });
  table.end('s/0');
  expect(table.round()).toEqual([]);
});
