import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

test('an engine gets a session only once it has the library, and works on others meanwhile', () => {
  const table = new Table();
  const engine = table.engine('e', 2);
  const big = table.session('big', 1, { ahead: ['L'] });
  table.session('small', 1);
  expect(table.round()).toEqual(['small/0@e']);
  expect(table.plan.syncs).toEqual([{ engine, hash: 'L' }]);
  expect(table.refusals(big)).toEqual({ syncing: 1 });
  table.apply('blob-cached', { engine, hash: 'L', cached: true });
  expect(table.round()).toEqual(['big/0@e']);
});

test('no more engines fetch a library than there are tasks, unless one takes too long', () => {
  const table = new Table();
  for (let i = 0; i < 10; i++) table.engine(`e${i}`);
  table.session('big', 2, { ahead: ['L'] });
  const asked = (afterMs) => (table.round(afterMs), table.plan.syncs.length);
  expect([asked(0), asked(1000), asked(30_000)]).toEqual([2, 0, 2]);
});

test('a busy engine is asked too, and again once it has dropped the blob', () => {
  const table = new Table();
  const engine = table.engine('e');
  table.session('long', 1);
  table.round();
  table.session('big', 1, { ahead: ['L'] });
  const asked = () => (table.round(1000), table.plan.syncs.length);
  expect([asked(), asked()]).toEqual([1, 0]);
  table.apply('blob-cached', { engine, hash: 'L', cached: false });
  expect(asked()).toBe(1);
});

test('tasks that each have their own data spread over the engines', () => {
  const table = new Table();
  for (const name of ['a', 'b']) table.engine(name);
  const session = table.session('s', 0);
  for (let i = 0; i < 10; i++) table.tasks(session, 1, { ahead: [`data-${i}`] });
  table.round();
  expect(table.plan.syncs.map(({ engine }) => engine.name).sort()).toEqual(['a', 'a', 'b', 'b']);
});
