import { expect, test } from '@jest/globals';
import { equal, Table } from '../table.test-support.ts';

const COMMANDS = { shape: { kind: 'command' } };

function fleet() {
  const table = new Table();
  table.engine('a', 2);
  table.engine('b', 2);
  table.engine('favoured', 2, { priority: 1 });
  return table;
}

test.each([
  ['default', ['favoured', 'favoured', 'a', 'b', 'a', 'b']],
  ['priority', ['favoured', 'favoured', 'b', 'b', 'a', 'a']],
  ['least-recent', ['a', 'b', 'favoured', 'a', 'b', 'favoured']],
  ['most-recent', ['favoured', 'favoured', 'b', 'b', 'a', 'a']],
])('the selection %s fills engines in the order %j', (selection, order) => {
  const table = fleet();
  table.session('s', 6, { selection, ...COMMANDS });
  expect(table.placed()).toEqual(order);
});

test('most-recent goes back to the engine that last ended a task, whatever its priority', () => {
  const table = fleet();
  table.session('first', 1, { require: [equal('name', 'a')], ...COMMANDS });
  table.round();
  table.end('first');
  table.session('s', 1, { selection: 'most-recent', ...COMMANDS });
  expect(table.placed()).toEqual(['a']);
});

test('random gives each engine a like chance, whatever the sizes of their classes', () => {
  const table = fleet();
  const session = table.session('s', 0, { selection: 'random', ...COMMANDS });
  const counts = { a: 0, b: 0, favoured: 0 };
  for (let i = 0; i < 1500; i++) {
    table.tasks(session, 1, COMMANDS.shape);
    counts[table.placed()[0]]++;
    table.end('s');
  }
  for (const count of Object.values(counts)) expect(Math.abs(count - 500)).toBeLessThan(100);
});

test('nearest-environment takes a host of the same module, then an empty slot, and recycles last', () => {
  const table = new Table();
  for (const name of ['stranger', 'empty', 'kin']) table.engine(name);
  table.session('x', 1, { require: [equal('name', 'stranger')] });
  table.session('y', 1, { require: [equal('name', 'kin')], module: 'shared' });
  table.round();
  table.end('');
  table.session('s', 3, { selection: 'nearest-environment', module: 'shared' });
  expect(table.placed()).toEqual(['kin', 'empty', 'stranger']);
});

test('a warm host comes before the selection', () => {
  const table = fleet();
  const session = table.session('s', 1, { shape: { require: [equal('name', 'b')] } });
  table.round();
  table.end('s');
  table.tasks(session, 1);
  expect(table.placed()).toEqual(['b']);
});

test('preferences add up, choose among engines, and exclude none', () => {
  const table = new Table();
  table.engine('none');
  table.engine('zone', 1, { zone: 'a' });
  table.engine('disk', 1, { disk: 'ssd' });
  table.engine('both', 1, { zone: 'a', disk: 'ssd' });
  table.session('s', 4, {
    prefer: [{ condition: equal('zone', 'a'), score: 3 }],
    shape: { prefer: [{ condition: equal('disk', 'ssd'), score: 2 }] },
  });
  expect(table.placed()).toEqual(['both', 'zone', 'disk', 'none']);
});
