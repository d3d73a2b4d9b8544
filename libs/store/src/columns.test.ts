import { expect, test } from '@jest/globals';
import { jsonb } from './columns.ts';

test('what Postgres refuses in jsonb is replaced, in keys too, and text that only looks like it is kept', () => {
  const value = { '\ud800': 'a\0b', 'k\0': ['\udfff', '\\\0'], kept: '😀 \\u0000 \\ud800' };
  expect(JSON.parse(jsonb(value))).toEqual({
    '\ufffd': 'a\ufffdb',
    'k\ufffd': ['\ufffd', '\\\ufffd'],
    kept: value.kept,
  });
});
