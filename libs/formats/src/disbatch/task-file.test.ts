import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { EarlierRuns, readWorkload, Snippet, startsTaskFile } from '../index.ts';

function read(text) {
  const warnings = [];
  const workload = readWorkload(Buffer.from(text), {
    file: 'jobs',
    cwd: '/',
    format: 'tasks',
    warn: (line) => warnings.push(line),
  });
  return { ...workload, warnings };
}

const brief = ({ command, barrier }) =>
  command ? `${command.env.DISBATCH_REPEAT_INDEX}:${command.run}` : barrier.check ? 'C' : 'B';

test.each([
  ['affixes keep their blanks', '#DISBATCH PREFIX  a \n#DISBATCH suffix ;z\nm', ['-1: a m;z']],
  ['an empty affix clears', '#DISBATCH PREFIX a\n#DISBATCH PREFIX \nm', ['-1:m']],
  ['a repeat', '#DISBATCH REPEAT 2 start 7 step 3 m', ['7:m', '10:m']],
  ['a repeat with its words out of order', '#DISBATCH repeat 1 step 4 start 9 m', ['0:start 9 m']],
  ['a repeat of the affixes alone', '#DISBATCH PREFIX p\n#DISBATCH REPEAT 0\n#DISBATCH REPEAT 1', ['0:p']],
  ['barriers', '#DISBATCH BARRIER\n#DISBATCH BARRIER CHECK k\n#DISBATCH BARRIER CHECKED', ['B', 'C', 'B']],
])('%s', (_name, text, expected) => {
  const { tasks, count, warnings } = read(text);
  expect([[...tasks()].map(brief), count, warnings]).toEqual([expected, expected.length, []]);
});

test('what only looks like a directive means what it does to disBatch, with a warning', () => {
  const { tasks, warnings } = read(
    ' #DISBATCH BARRIER\n#Disbatch BARRIER\n#DISBATCH\u00a0BARRIER\n#DISBATCH BARRIER check\n# #DISBATCH BARRIER\n#DISBATCH',
  );
  expect([...tasks()].map(brief)).toEqual(['B', '-1:#DISBATCH']);
  expect(warnings).toEqual([
    ...[1, 2, 3].map((line) => expect.stringContaining(`jobs:${line}:1: this is a comment`)),
    expect.stringContaining('jobs:4:1: this barrier checks nothing'),
  ]);
});

test('an unknown directive is skipped with one warning', () => {
  const { tasks, warnings } = read('a\n#DISBATCH barrier\n#DISBATCH REPEAT many');
  expect([...tasks()]).toHaveLength(1);
  expect(warnings).toEqual([
    'jobs:2:1: skipped an unknown directive: #DISBATCH barrier',
    expect.stringMatching(/^jobs:3:1/),
  ]);
});

test('a huge repeat is checked without being made', () => {
  const { count, tasks } = read('#DISBATCH REPEAT 999999999 start 5 a');
  const [, second] = tasks();
  expect([count, second.command.env.DISBATCH_REPEAT_INDEX_ZP]).toEqual([999_999_999, '000006']);
  expect(() => read('a\n#DISBATCH REPEAT 1000000000 a')).toThrow('jobs:2:1: a session may have at most');
});

test('any text gives tasks or an error at a line', () => {
  const pieces = [
    '#DISBATCH',
    '#DISBATCH ',
    ' ',
    '\n',
    '\n',
    '\r',
    '\t',
    'PREFIX ',
    'SUFFIX ',
    'REPEAT ',
    'start ',
    'step ',
    'BARRIER',
    'CHECK',
    'PERENGINE START ',
    '0',
    '3 ',
    '99999999999999999999 ',
    'x',
    'é',
    '#',
  ];
  const property = fc.property(fc.array(fc.constantFrom(...pieces), { maxLength: 40, size: 'max' }), (parts) => {
    let workload;
    try {
      workload = read(parts.join(''));
    } catch (error) {
      return error.code === 'invalid' && /^jobs:\d+:\d+: [^\n]+$/.test(error.message);
    }
    return workload.count > 10_000 || [...workload.tasks()].length === workload.count;
  });
  expect(fc.check(property, { seed: 1, numRuns: 3000 }).counterexample).toBeNull();
});

test.each([
  ['', "''"],
  ['a\tb\\\n', String.raw`'a\tb\\\n'`],
  ["it's", `"it's"`],
  [`'"\x07é\u00a0`, String.raw`'\'"\x07é\xa0'`],
  [`${'a'.repeat(40)}bc`, `'${'a'.repeat(40)}...bc'`],
  [`${'a'.repeat(100)}${'b'.repeat(40)}`, `'${'a'.repeat(40)}...${'b'.repeat(40)}'`],
])('the snippet of %j', (text, expected) => {
  expect(String(new Snippet().add(Buffer.from(text)))).toBe(expected);
});

test('a status file may end in half a row, but have none elsewhere', () => {
  const row = "    \t0\t1\t-1\tn\t1\t0\t0.1\t1.0\t1.1\t0\t''\t0\t''\ta\n";
  const warnings = [];
  const earlier = new EarlierRuns({ retry: false, force: false });
  earlier.read(`${row}    \t1\t2`, 's', (line) => warnings.push(line));
  expect(warnings).toEqual(['s:2:1: left out an incomplete last row']);
  expect([...read('a\nb').tasks()].map((task, index) => earlier.applyTo(task, index).skip)).toEqual([true, false]);
  expect(() => earlier.read(`echo a\n${row}`, 's', () => undefined)).toThrow(
    's:1:1: this is not a row of a status file',
  );
});

test.each([
  ['# only\n\n', undefined],
  ['# one\necho a\n', true],
  ['set -e; a\n', true],
  ['#DISBATCH BARRIER\n', true],
  ['{\n', false],
  ['pool: a\n', false],
  ['set n 3\n', false],
  ['##AlfredToDo 3.0\n', false],
])('stdin that starts with %j streams: %s', (start, expected) => {
  expect(startsTaskFile(start)).toBe(expected);
});
