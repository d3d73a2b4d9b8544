import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

function tagged() {
  const table = new Table();
  const first = table.engine('a');
  table.engine('b');
  const session = table.session('s', 3, { shape: { tag: 'x' }, taskAffinityWaitMs: 2000 });
  expect(table.round()).toEqual(['s/0@a']);
  return { table, session, first };
}

test('tasks with one tag wait for the engine that ran it, in order, though another is free', () => {
  const { table } = tagged();
  table.end('s/0');
  expect(table.round(500)).toEqual(['s/1@a']);
  table.end('s/1');
  expect(table.round(500)).toEqual(['s/2@a']);
});

test('they wait no longer than the session says', () => {
  const { table } = tagged();
  expect(table.round(1999)).toEqual([]);
  expect(table.placed(1)).toEqual(['b']);
});

test('tasks behind them do not wait', () => {
  const { table, session } = tagged();
  table.tasks(session, 1);
  expect(table.round()).toEqual(['s/3@b']);
});

test('they do not wait for an engine that is gone', () => {
  const { table, first } = tagged();
  table.apply('engine-removed', { engine: first });
  expect(table.placed()).toEqual(['b']);
});

test('they wait for an engine that is out of touch', () => {
  const { table, first } = tagged();
  table.end('s/0');
  table.apply('engine-disconnected', { engine: first });
  expect(table.round()).toEqual([]);
  table.apply('engine-connected', { engine: first, spec: { ...first, cached: [] }, held: [] });
  expect(table.round()).toEqual(['s/1@a']);
});

test('none goes on waiting for an engine that has been drained', () => {
  const { table, first } = tagged();
  table.apply('engine-draining', { engine: first, draining: true });
  table.end('s/0');
  expect(table.round()).toEqual(['s/1@b']);
  table.end('s/1');
  expect(table.round()).toEqual(['s/2@b']);
});

test('one whose wait is over is queued once when its engine is drained', () => {
  const { table, session, first } = tagged();
  table.session('other', 1);
  expect(table.round()).toEqual(['other/0@b']);
  expect(table.round(2000)).toEqual([]);
  table.apply('engine-draining', { engine: first, draining: true });
  table.end('other/0');
  expect(table.placed()).toEqual(['b']);
  expect(session.allQueues[0].waiting).toBe(1);
});
