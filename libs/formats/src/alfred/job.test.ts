import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { checkSessionSpec, checkTasks, shapeFrom } from '@gridloom/admission';
import { Cleanup } from '@gridloom/proto';
import { compileCondition } from '@gridloom/scheduling';
import { fillIn } from '../placeholders.ts';
import { readJob } from './job.ts';
import { readTime } from './settings.ts';

function read(text, work = undefined) {
  const warnings = [];
  const workload = readJob(text, { file: 'j', cwd: '/here', host: 'desk', warn: (line) => warnings.push(line) }, work);
  return { spec: workload.spec, tasks: [...workload.tasks(true)], warnings };
}

const job = (subtasks, options = '') => `Job -title j ${options} -subtasks {${subtasks}}`;
const task = (title, options = '') => `Task ${title} -cmds {RemoteCmd ${title}} ${options}\n`;
const commandOf = (text, options = '') => read(job(`Task t -cmds {${text}}`, options)).tasks[0];
const waits = (text) =>
  read(text).tasks.map(({ command, after }) =>
    [command.argv.join(' '), ...after.map(({ range }) => `${range.first}-${range.last}`)].join(' < '),
  );

test.each([
  ['subtasks come first', job(task('c', `-subtasks {${task('a')}${task('b')}}`)), ['a', 'b', 'c < 0-1']],
  [
    'serial subtasks',
    job(`${task('a')}Task g -subtasks {${task('b')}${task('c')}}`, '-serialsubtasks 1'),
    ['a', 'b < 0-0', 'c < 0-0'],
  ],
  ['commands in order, then cleanup', job('Task t -cleanup {Cmd z} -cmds {Cmd a; Cmd b}'), ['a', 'b < 0-0', 'z < 0-1']],
  [
    'an Instance, even of a later task',
    job(`${task('a', '-subtasks {Instance c}')}${task('b')}${task('c')}`),
    ['a < 2-2', 'b', 'c'],
  ],
  [
    'an Instance through a task with no commands',
    job(`${task('a')}Task g -subtasks {Instance a}\n${task('b')}${task('c', '-subtasks {Instance g}')}`),
    ['a', 'b', 'c < 0-0'],
  ],
  [
    'Iterate includes its end',
    job('Iterate f -from 1 -to 2 -by 0.5 -template {Task $f -cmds {Cmd {r $f}}}'),
    ['r 1', 'r 1.5', 'r 2'],
  ],
  [
    'Iterate waits for its subtasks',
    job(`Iterate f -from 2 -to 1 -by -1 -subtasks {${task('a')}} -template {Task x -cmds {Cmd {r \${f}x}}}`),
    ['a', 'r 2x < 0-0', 'r 1x < 0-0'],
  ],
  [
    'loops and conditions',
    job('for {set i 0} {$i < 4} {incr i} {if {$i % 2} {foreach c {a b} {Task x -cmds {Cmd "$c$i"}}}}'),
    ['a1', 'b1', 'a3', 'b3'],
  ],
  ['-if', job('Task t -cmds {Cmd a -if {1 > 2}; Cmd b -if {2 > 1}}'), ['b']],
  [
    'comments and empty blocks',
    '# c\nJob -title {} -init {} -subtasks {\n # d \\\n e\n Task -cmds {;# f\n Cmd -tags {} a} {t} -subtasks {} }',
    ['a'],
  ],
])('%s', (_name, text, expected) => {
  expect(waits(text)).toEqual(expected);
});

test.each([
  ['Cmd {a {b  c} "d e" $PATH $F4 [:a :b] %04d}', ['a', 'b  c', 'd e', '$PATH', '$F4', '[:a', ':b]', '%04d']],
  ['Cmd {a $n $two {$two} [expr $n * 2] [format %03d $n]}', ['a', '7', 'x', 'y', 'x y', '14', '007']],
  [
    'Cmd {a %H -x%h %n %j %t %c %r 100%% %%h %{host}} -atleast 3 -atmost 5',
    ['a', '-h', 'H', '-xH', '3', 'S', '1', '1', '0', '100%', '%h', '%{host}'],
  ],
  ['Cmd {a {%D(/p q/(1)%04d)}}', ['a', '</p q/(1)%04d>']],
  ['Cmd {Alfred} -msg {File delete "a b" -c}', ['rm', '-df', '--', 'a b', '-c']],
  ['Cmd {TractorBuiltIn File delete a}', ['rm', '-df', '--', 'a']],
])('%s', (text, expected) => {
  const { argv } = commandOf(text, '-init {Assign n 7; Assign two {x y}}').command;
  expect(argv.map((word) => fillIn(word, { host: 'H', session: 'S', retries: 0 }, (path) => `<${path}>`))).toEqual(
    expected,
  );
});

test('options become those of the session and of its tasks', () => {
  const { spec, tasks, warnings } = read(
    job(
      `Task t -preview p -cmds {
        RemoteCmd a -id one -tags {nuke} -retryrc {3 -9} -maxrunsecs 2 -envkey {{setenv B=2} maya} -msg hello -colour red
        RemoteCmd b -refersto one
      } -cleanup {Cmd c}`,
      '-priority 2.5 -pbias -1 -maxactive 4 -tags all -envkey {setenv A=1} -comment hi -afterjids {s1} -dirmaps {{{/a} {Z:/a} UNC}}',
    ),
  );
  expect(spec).toMatchObject({
    name: 'j',
    labels: { comment: 'hi' },
    after: [{ sessionId: 's1' }],
    options: { bias: 1.5, maxActive: 4 },
    pathMaps: [{ from: '/a', to: 'Z:/a', zone: 'UNC' }],
  });
  expect(tasks).toMatchObject([
    {
      labels: { preview: 'p' },
      needs: { limits: ['all', 'nuke'], maxRetries: 3, require: [] },
      command: { env: { A: '1', B: '2' }, stdin: 'hello\n', retryOnExitCodes: [3, 137], maxTime: { seconds: 2 } },
    },
    { affinity: tasks[0].affinity },
    {
      cleanup: Cleanup.UNLESS_FAILED,
      affinity: '',
      needs: { require: [{ comparison: { property: 'hostname', values: [{ text: 'desk' }] } }] },
    },
  ]);
  expect(tasks[0].affinity).not.toBe('');
  expect(warnings).toEqual([
    expect.stringMatching(/^j:2:\d+: -envkey knows only setenv; "maya"/),
    expect.stringMatching(/^j:2:\d+: RemoteCmd has no option -colour/),
  ]);
});

test.each([
  ['PixarRender', true],
  ['pixar', false],
  ['nuke, BLADE-1', true],
  ['nuke && !pixarrender', false],
  ['maya || (nuke && "blade-*")', true],
  ['@.mem > 28 && @.nCPUs >= 8', true],
  ['@.mem > 32', false],
  ['local:nuke', false],
])('the service %s: %s', (service, expected) => {
  const engine = new Map(
    Object.entries({ name: 'blade-1', hostname: 'b', services: 'pixarRender,Nuke', memoryMb: 32_768, cores: 8 }),
  );
  const { require } = shapeFrom(true, commandOf(`RemoteCmd a -service {${service}}`).needs);
  expect(compileCondition({ all: require })(engine)).toBe(expected);
});

test('a day with no year is the nearest', () => {
  const at = (text) => readTime({ text, at: 0 }, new Date(2030, 11, 30));
  expect([at('Jan 2 08:30'), at('12 29 1:05'), at('2033 6 1 00:00')]).toEqual([
    new Date(2031, 0, 2, 8, 30),
    new Date(2030, 11, 29, 1, 5),
    new Date(2033, 5, 1),
  ]);
  expect(() => at('2 30 10:00')).toThrow('-after takes');
});

test.each([
  ['Job -subtasks {\n  exec rm x\n}', 'j:2:3: a job script has no command "exec"'],
  ['Job -title "[open f]"', 'j:1:14: a job script has no command "open"'],
  ['Job -subtasks {\n Task a -cmds {\n}', 'j:1:15: this brace is never closed'],
  [job('\nInstance x'), 'j:2:1: there is no task "x"'],
  [job(task('a', '-subtasks {Instance b}') + task('b', '-subtasks {Instance a}')), '"a" -> "b" -> "a"'],
  [job('Task a -subtasks {Task b -subtasks {Instance a}}'), 'these wait for each other'],
  [job('\nCmd a'), 'j:2:1: a command belongs in -cmds'],
  [job('Task a b'), 'a word too many'],
  [job('Task a -cmds {Cmd a -service {a &&}}'), 'the service expression ends too soon'],
  [job('Iterate i -from 1 -to 1e9 -template {}'), 'a job may have at most'],
  ['Job; Job', 'j:1:6: a script may have only one Job'],
  ['set a [expr 1/0]', 'j:1:8: division by zero'],
  ['set a [expr 010 + 1]', 'could be octal'],
  ['for {} 1 {} {}', 'the script does too much'],
  ['set a x; for {} 1 {} {set a $a$a}', 'a value may have at most'],
  [`set a ${'['.repeat(100_000)}`, 'brackets may nest at most'],
  [`${'if 1 {'.repeat(300)}${'}'.repeat(300)}`, 'blocks may nest at most'],
  ['set a {if 1 $a}; if 1 $a', 'blocks may nest at most'],
  ['', 'the script has no Job'],
])('bad script %# is refused', (text, message) => {
  expect(() => read(text, 5_000_000)).toThrow(message);
});

test('any damage gives tasks that a grid accepts, or an error with its place', () => {
  const script = job(
    `Assign a {b c}\nIterate i -from 1 -to 3 -template {Task "f $i" -service {x || !y} -cmds {RemoteCmd {r [format %02d [expr $i + 1]] %D(/a)} -atleast 2}}
     for {set n 0} {$n < 2} {incr n} {Task g -subtasks {Instance {f 2}} -cleanup {Cmd {Alfred} -msg {File delete $a}}}`,
    '-serialsubtasks 1',
  );
  const pieces = fc.constantFrom(...'{}[]"$\\;#\n -%()!*019ai', 'Task ', 'Instance g;', '-cmds ', '1e308', '\\0');
  const edits = fc.array(fc.tuple(fc.nat(script.length), fc.nat(4), fc.string({ unit: pieces, maxLength: 3 })), {
    minLength: 1,
    maxLength: 3,
  });
  let accepted = 0;
  const property = fc.property(edits, (changes) => {
    let found;
    try {
      found = read(
        changes.reduce((text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut), script),
        200_000,
      );
    } catch (error) {
      return error.code === 'invalid' && /^j:\d+:\d+: [^\n]+$/.test(error.message);
    }
    checkSessionSpec(found.spec);
    checkTasks(found.tasks);
    return ++accepted > 0;
  });
  expect(fc.check(property, { seed: 1, numRuns: 3000 }).counterexample).toBeNull();
  expect(accepted).toBeGreaterThan(100);
});
