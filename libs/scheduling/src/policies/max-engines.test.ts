import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { Table } from '../table.test-support.ts';

test('a session fills the engines that it has, and says why it takes no other', () => {
  const table = new Table();
  for (const name of ['a', 'b', 'c']) table.engine(name, 2);
  const session = table.session('s', 9, { maxEngines: 2 });
  expect(table.placed().sort()).toEqual(['a', 'a', 'b', 'b']);
  expect(table.refusals(session)).toEqual({ busy: 2, 'max-engines': 1 });
});

test('the manual shows this policy as it is', () => {
  const read = (path) => readFileSync(new URL(path, import.meta.url), 'utf8');
  expect(read('../../../../docs/architecture.md')).toContain(read('max-engines.ts'));
});
