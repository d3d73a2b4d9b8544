import { expect, test } from '@jest/globals';
import { libraryArrived } from '../index.ts';
import { Table } from '../table.test-support.ts';

test('an engine gets a session only once it has the library, and works on others meanwhile', () => {
  const table = new Table();
  const engine = table.engine('e', 2);
  const big = table.session('big', 1, { library: 'L' });
  table.session('small', 1);
  expect(table.round()).toEqual(['small/0@e']);
  expect(table.plan.syncs).toEqual([{ engine, library: 'L' }]);
  expect(table.refusals(big)).toEqual({ syncing: 1 });
  libraryArrived(table.pool, engine, 'L');
  expect(table.round()).toEqual(['big/0@e']);
});

test('no more engines fetch a library than there are tasks, unless one takes too long', () => {
  const table = new Table();
  for (let i = 0; i < 10; i++) table.engine(`e${i}`);
  table.session('big', 2, { library: 'L' });
  const asked = (afterMs) => (table.round(afterMs), table.plan.syncs.length);
  expect([asked(0), asked(1000), asked(30_000)]).toEqual([2, 0, 2]);
});
