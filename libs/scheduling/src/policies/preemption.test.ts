import { expect, test } from '@jest/globals';
import { equal, Table } from '../table.test-support.ts';

function busyTable() {
  const table = new Table({ preemptionDelayMs: 1000 });
  table.engine('e', 3);
  const low = table.session('low', 1, { priority: 2, maxRetries: 0 });
  table.session('high', 1, { priority: 8 });
  table.round();
  table.tasks(low, 1);
  table.round(5000);
  return table;
}

test('an urgent session preempts only after the delay', () => {
  const table = busyTable();
  table.session('urgent', 1, { urgent: true });
  table.wait(1000);
  expect(table.stops).toEqual([]);
  table.wait(500);
  expect(table.stops).toHaveLength(1);
});

test('the lowest priority goes first, and within it the least work', () => {
  const table = busyTable();
  table.session('urgent', 3, { urgent: true });
  table.wait(5000);
  expect(table.stops).toEqual(['low/1@e', 'low/0@e', 'high/0@e']);
});

test('a preempted task spends no retry, and the urgent one gets its slot', () => {
  const table = busyTable();
  table.session('urgent', 1, { urgent: true, priority: 1 });
  table.wait(2000);
  table.end('low/1', 'stopped');
  expect(table.round()).toEqual(['urgent/0@e']);
  table.end('urgent');
  expect(table.round()).toEqual(['low/1@e']);
});

test('nothing is preempted where the urgent task could not run, or for another urgent task', () => {
  const table = busyTable();
  table.engine('f', 1, { type: 'blade' });
  table.session('first', 1, { urgent: true, require: [equal('type', 'blade')] });
  table.round();
  table.session('second', 1, { urgent: true, require: [equal('type', 'blade')] });
  table.wait(5000);
  expect(table.stops).toEqual([]);
});

test('a wide urgent task stops as many as it needs, and their slots are kept for it', () => {
  const table = busyTable();
  table.session('urgent', 1, { urgent: true, shape: { slots: 2 } });
  table.wait(5000);
  expect(table.stops.sort()).toEqual(['low/0@e', 'low/1@e']);
  table.end('low/0', 'stopped');
  expect(table.round()).toEqual([]);
  table.end('low/1', 'stopped');
  expect(table.round()).toEqual(['urgent/0@e']);
});

test.each([
  ['a limit', {}, { limits: ['seat'] }],
  ['maxPerEngine', { maxPerEngine: 1 }, {}],
  ['a resource', {}, { resources: [['gpus', 1]] }],
])('three urgent tasks of which %s lets one on an engine preempt one victim there', (_name, options, shape) => {
  const table = new Table({ preemptionDelayMs: 1000, limits: new Map([['seat', { engine: 1 }]]) });
  for (const name of ['e', 'f']) table.engine(name, 3, { gpus: 1 });
  table.session('low', 6);
  table.round();
  table.session('urgent', 3, { urgent: true, shape, ...options });
  table.wait(10_000);
  expect(table.stops.map((label) => label.split('@')[1]).sort()).toEqual(['e', 'f']);
});

function withHolder(limit, holderOwner = 'ann') {
  const table = new Table({ preemptionDelayMs: 1000, limits: new Map([['licence', limit]]) });
  table.engine('e', 1);
  table.session('holder', 3, { owner: holderOwner, shape: { limits: ['licence'] } });
  table.round();
  table.engine('f', 1, { type: 'blade' });
  return table;
}

test.each([{ pool: 1 }, { owner: 1 }])('an urgent task preempts the holder of the limit %j', (limit) => {
  const table = withHolder(limit);
  table.session('urgent', 2, { urgent: true, shape: { limits: ['licence'] } });
  table.wait(5000);
  expect(table.stops).toEqual(['holder/0@e']);
  table.end('holder/0', 'stopped');
  expect(table.round()).toEqual([expect.stringContaining('urgent/0')]);
  expect([table.wait(5000), table.stops]).toEqual([[], []]);
});

test('the tag is kept for an urgent task that must also wait for a slot elsewhere', () => {
  const table = withHolder({ pool: 1 });
  table.session('filler', 1);
  table.round();
  table.session('urgent', 1, { urgent: true, require: [equal('type', 'blade')], shape: { limits: ['licence'] } });
  table.wait(2000);
  table.end('holder/0', 'stopped');
  expect([table.wait(500), table.stops]).toEqual([[], ['filler/0@f']]);
  table.end('filler/0', 'stopped');
  expect(table.round().sort()).toEqual(['filler/0@e', 'urgent/0@f']);
});

test('a holder is left alone if the urgent task could run nowhere, and gets its tag back if that task goes', () => {
  const table = withHolder({ pool: 1 });
  table.session('nowhere', 1, { urgent: true, require: [equal('type', 'none')], shape: { limits: ['licence'] } });
  table.wait(5000);
  expect(table.stops).toEqual([]);

  const urgent = table.session('urgent', 1, { urgent: true, shape: { limits: ['licence'] } });
  table.wait(2000);
  table.update(urgent, { paused: true });
  table.end('holder/0', 'stopped');
  expect(table.wait(1000)).toEqual([expect.stringContaining('holder/0')]);
});
