import { expect, test } from '@jest/globals';
import { labelOf, Table } from '../table.test-support.ts';

test('a drain stops a task once it has a checkpoint, and lets one with none go on', () => {
  const table = new Table();
  const engine = table.engine('e', 3);
  table.session('s', 3);
  table.round();
  const [early, late] = table.attempts;
  const stops = () => (table.round(), table.plan.stops.map(labelOf));
  table.apply('attempt-checkpointed', { attempt: early });
  expect(stops()).toEqual([]);
  table.apply('engine-draining', { engine, draining: true });
  expect(stops()).toEqual(['s/0@e']);
  table.apply('attempt-checkpointed', { attempt: late });
  expect(stops()).toEqual(['s/1@e']);
});

test('a migrated task waits for another engine, and comes back only if there is none', () => {
  const table = new Table();
  table.engine('a');
  table.session('s', 1);
  table.round();
  const move = () => (
    table.apply('attempt-migrated', { attempt: table.attempts[0] }),
    table.end('s/0', 'stopped'),
    table.round()
  );
  expect(move()).toEqual(['s/0@a']);

  table.engine('b');
  table.session('other', 1);
  table.round();
  expect([move(), table.wait(20_000)]).toEqual([[], []]);
  table.end('other');
  expect(table.round()).toEqual(['s/0@b']);
});
