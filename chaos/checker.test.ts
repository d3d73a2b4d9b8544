import { expect, test } from '@jest/globals';
import { check } from './checker.ts';

const result = (index, value) => ({ index, sequence: index + 1, state: 'succeeded', value });
const results = [result(0, 7), result(1, 8), result(2, undefined), result(3, undefined)];
const LEDGER = [
  'start 0 1 0',
  'checkpoint 0 1 1',
  'start 0 2 1',
  'end 0 2 7',
  'start 1 1 0',
  'end 1 1 8',
  'start 3 1 0',
  'end 3 1 0',
];
const ledger = (lines) => `${lines.join('\n')}\n`;
const SOUND = {
  tasks: [{ kind: 'function' }, { kind: 'function', after: [0] }, { kind: 'barrier' }, { kind: 'command' }],
  acknowledged: [0, 1, 2, 3],
  live: results,
  reread: results,
  ledger: ledger(LEDGER),
};

const [BYTES, OTHER] = [Buffer.from('abc'), Buffer.from('abd')];
const returning = (value) => ({
  tasks: SOUND.tasks.with(0, { kind: 'function', bytes: BYTES }),
  live: results.with(0, result(0, Buffer.from(value))),
  reread: results.with(0, result(0, Buffer.from(value))),
});
const giving = (files) => ({
  tasks: SOUND.tasks.with(3, { kind: 'command', files: { out: BYTES } }),
  files: [{}, {}, {}, files],
});

test.each([
  ['sound records', {}, []],
  ['the right bytes', returning(BYTES), []],
  ['a byte that differs', returning(OTHER), ['wrong-bytes']],
  ['the right file', giving({ out: Buffer.from(BYTES) }), []],
  ['a file that differs', giving({ out: OTHER }), ['wrong-bytes']],
  ['a missing file', giving({}), ['wrong-bytes']],
  ['a missing result', { live: results.slice(1) }, ['lost-task']],
  ['a second result', { reread: [...results, result(0, 7)] }, ['double-result']],
  ['a result that changes', { reread: results.with(1, result(1, 9)) }, ['changed-result']],
  ['a value that no run gave', { ledger: ledger(LEDGER.with(3, 'end 0 2 6')) }, ['wrong-result']],
  ['a start before a dependency', { ledger: ledger(['start 1 1 0', ...LEDGER]) }, ['broken-dependency']],
  ['a start before a barrier', { ledger: ledger(LEDGER.toSpliced(5, 0, 'start 3 1 0')) }, ['broken-dependency']],
  ['a start behind a checkpoint', { ledger: ledger(LEDGER.with(2, 'start 0 2 0')) }, ['lost-checkpoint']],
])('%s', (_name, change, expected) => {
  expect(check({ ...SOUND, ...change }).map(({ kind }) => kind)).toEqual(expected);
});
