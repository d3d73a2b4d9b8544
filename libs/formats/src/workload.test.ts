import { readFileSync } from 'node:fs';
import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { readWorkload, sessionFileSchema } from './index.ts';

const TASK_FILE = '# a comment\necho "né"\n\n  echo b # c\n';
const SESSION_FILE = 'name: né\ntasks:\n  - run: |\n      echo a\n      echo b\n  - argv: [c, 007]\n';

function read(content, name = 'input', format = undefined) {
  const reading = { file: name, cwd: '/here', format, warn: () => undefined };
  const { postscripts, ...workload } = readWorkload(Buffer.from(content), reading);
  return { ...workload, tasks: [...workload.tasks()] };
}

test('a task file has one command a line, without its blank lines and comments', () => {
  const { count, tasks, spec } = read(TASK_FILE, '/some/jobs.txt');
  expect([spec.name, count]).toEqual(['jobs.txt', 2]);
  expect(tasks.map(({ command }) => command)).toMatchObject([
    { run: 'echo "né"', cwd: '/here' },
    { run: '  echo b # c' },
  ]);
});

test('a session file gives its options, conditions and needs', () => {
  const { spec, tasks } = read(
    `
    options: { maxRetries: 3, taskMaxTime: 1.5m }
    require: [{ property: type, op: in, value: [blade, 2] }]
    tasks: [{ run: a, cwd: sub, resources: { slots: 2, memory: 1.5GiB, gpus: 1 } }]`,
    'x.yaml',
  );
  expect(spec).toMatchObject({
    options: { maxRetries: 3, taskMaxTime: { seconds: 90 } },
    require: [{ comparison: { values: [{ text: 'blade' }, { number: 2 }] } }],
  });
  expect(tasks).toMatchObject([
    { command: { cwd: '/here/sub' }, needs: { resources: { slots: 2, memoryMb: 1536, gpus: 1 } } },
  ]);
});

test('names become ranges, which may lie ahead and take in cleanups', () => {
  const { count, tasks } = read(`tasks:
    - { run: a, after: [b, 1, { session: s, task: t }] }
    - { name: b, run: b, repeat: 3, cleanup: [c] }
    - { name: 1, run: d }`);
  expect(count).toBe(6);
  expect(tasks[0].after).toMatchObject([{ range: { first: 1, last: 5 } }, { sessionId: 's', name: 't' }]);
  expect(tasks[4]).toMatchObject({ command: { run: 'c' }, after: [{ previous: 3 }] });
});

test('a repeat is made as it is read', () => {
  const workload = readWorkload(Buffer.from('tasks: [{ run: a, repeat: 1000000000 }]'), { file: 'x.yaml', cwd: '/' });
  const [, second] = workload.tasks();
  expect([workload.count, second.command.env]).toEqual([1e9, { GRIDLOOM_REPEAT_INDEX: '1' }]);
});

describe.each([
  ['a task file', TASK_FILE],
  ['a session file', SESSION_FILE],
  ['a file with directives', '#DISBATCH PREFIX é \na\n#DISBATCH BARRIER CHECK\n#DISBATCH REPEAT 2 start 1\n'],
  ['a job script', 'Job -title né -subtasks {\n  # one\n  Task a \\\n -cmds {\n Cmd {b \\\n c}\n}\n}\n'],
])('%s gives the same tasks', (_kind, text) => {
  const utf16 = (content) => Buffer.from(content, 'utf16le');
  test.each([
    ['with a byte-order mark', `\uFEFF${text}`],
    ['with CRLF', text.replaceAll('\n', '\r\n')],
    ['with CR', text.replaceAll('\n', '\r')],
    ['with no final newline', text.trimEnd()],
    ['in UTF-16', utf16(`\uFEFF${text}`)],
    ['in big-endian UTF-16', utf16(`\uFEFF${text}`).swap16()],
    ['in UTF-16 with no mark', utf16(text)],
  ])('%s', (_name, variant) => {
    expect(read(variant)).toEqual(read(text));
  });
});

test.each([
  ['a code page', Buffer.from('a\necho né', 'latin1'), 'input:2:7: this is not UTF-8 text'],
  ['a binary file', 'ab\0c', 'input:1:3: a NUL character'],
  ['a late PERENGINE', 'a\n#DISBATCH PERENGINE START b', 'input:2:1: PERENGINE must come before the first task'],
  ['an unknown name', 'tasks:\n  - { run: a, after: [b] }', 'input:2:23: tasks[0].after[0]: there is no task "b"'],
  ['a cycle', 'tasks:\n  - { name: a, run: a, after: [b] }\n  - { name: b, run: a, after: [a] }', 'a -> b -> a'],
  [
    'a cycle through a barrier',
    'tasks: [{ name: a, run: a, after: [2] }, { barrier: true }, { run: b }]',
    'a -> tasks[2] -> tasks[1] -> a',
  ],
  ['a barrier with a command', 'tasks: [{ barrier: true, run: a }]', 'a barrier takes only a name and labels'],
  ['a time with no zone', 'startAt: 2030-01-01T00:00:00\ntasks: []', 'startAt: must be a time with its zone'],
  ['a command that is too long', 'x'.repeat(200_000), 'input:1:1: the command is over the limit'],
  ['broken YAML', 'tasks:\n  - run: "a\n', 'input:3:1: Missing closing'],
  ['broken JSON', '{"tasks": [}', 'input:1:12: '],
  ['a key given twice', 'name: a\nname: b\ntasks: []', 'input:2:1: Map keys must be unique'],
  ['a misspelt key', 'name: a\ntaks: []', 'input:2:1: unknown key "taks"; did you mean "tasks"?'],
  ['no tasks key', 'name: a', 'tasks: is missing'],
  [
    'a bare duration',
    'options:\n  taskMaxTime: 10\ntasks: []',
    'input:2:16: options.taskMaxTime: must be a duration with its unit',
  ],
  [
    'a bare size',
    'tasks: [{ run: a, resources: { memory: 512 } }]',
    'tasks[0].resources.memory: must be a size with its unit',
  ],
  ['a task with no command', 'tasks:\n  - name: a', 'input:2:5: tasks[0]: give either run or argv'],
  [
    'an unknown operator',
    'tasks: [{ run: a, require: [{ property: a, op: above, value: 1 }] }]',
    'tasks[0].require[0].op: must be one of equal',
  ],
  [
    'half a condition',
    'tasks: [{ run: a, require: [{ any: [{ property: a, op: equal }] }] }]',
    'tasks[0].require[0].any[0].value: is missing',
  ],
  ['endless nesting', `tasks: ${'['.repeat(20_000)}`, 'input:'],
])('%s is refused with its place', (_name, content, message) => {
  expect(() => read(content)).toThrow(message);
});

test('--format overrides what is detected', () => {
  expect(read('tasks: x', 'x.yaml', 'tasks').tasks).toMatchObject([{ command: { run: 'tasks: x' } }]);
});

test('any damage to a session file gives tasks or an error of one line', () => {
  const damage = fc.tuple(
    fc.nat(SESSION_FILE.length),
    fc.nat(5),
    fc.string({ unit: fc.constantFrom(...'-:[]{}&*!|"\'#\n\t a1,?') }),
  );
  const property = fc.property(damage, ([at, cut, text]) => {
    try {
      read(SESSION_FILE.slice(0, at) + text + SESSION_FILE.slice(at + cut), 'x.yaml');
      return true;
    } catch (error) {
      return error.code === 'invalid' && /^x\.yaml[^\n]*$/.test(error.message);
    }
  });
  expect(fc.check(property, { seed: 1, numRuns: 1000 }).counterexample).toBeNull();
});

test('the published JSON Schema is current; scripts/session-schema.ts writes it', () => {
  expect(JSON.parse(readFileSync(new URL('../../../schemas/session.json', import.meta.url), 'utf8'))).toEqual(
    sessionFileSchema(),
  );
});
