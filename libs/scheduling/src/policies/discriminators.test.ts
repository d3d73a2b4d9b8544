import { expect, test } from '@jest/globals';
import { equal, Table } from '../table.test-support.ts';

test("a task runs only where both its own and its session's discriminators pass", () => {
  const table = new Table();
  table.engine('both', 9, { type: 'blade', gpus: 1 });
  table.engine('blade', 9, { type: 'blade', gpus: 0 });
  table.engine('gpu', 9, { type: 'desktop', gpus: 1 });
  table.session('s', 3, {
    require: [equal('type', 'blade')],
    shape: { require: [{ property: 'gpus', op: 'greaterThan', value: 0 }] },
  });
  expect(table.placed()).toEqual(['both', 'both', 'both']);
});
