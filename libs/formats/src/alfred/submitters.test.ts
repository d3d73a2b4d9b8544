/** The forms that programs which submit to Tractor write. */
import { homedir } from 'node:os';
import { expect, test } from '@jest/globals';
import { checkSessionSpec } from '@gridloom/admission';
import { PostscriptWhen } from '@gridloom/proto';
import { readExpansion, readJob } from './job.ts';
import { readTime } from './settings.ts';

function read(options, subtasks = 'Task t -cmds {RemoteCmd a}', more = {}) {
  const warnings = [];
  const reading = { file: 'j', cwd: '/here', host: 'desk', warn: (line) => warnings.push(line), ...more };
  const workload = readJob(`Job -title j ${options} -subtasks {${subtasks}}`, reading);
  checkSessionSpec(workload.spec);
  return { ...workload, tasks: [...workload.tasks(true)], warnings };
}

test('options that are left blank mean nothing', () => {
  const { spec, warnings } = read(
    '-dirmaps {\n {}\n} -envkey { {} } -crews {} -tags {} -service {} -whendone {} -whenerror { } -postscript {} -paused 0',
    'Task t -cmds {RemoteCmd a -atleast {2} -atmost {2} -samehost 1}',
  );
  expect([spec.pathMaps, spec.postscripts, warnings]).toEqual([[], [], []]);
});

test.each([
  ['setenv A=1 setenv B=2', { A: '1', B: '2' }, []],
  ['setenv A=1 B=x=y {C=p q}', { A: '1', B: 'x=y', C: 'p q' }, []],
  ['{setenv A=1} {setenv B=2 setenv C=}', { A: '1', B: '2', C: '' }, []],
  ['setenv A=1 {setenv B=2}', { A: '1', B: '2' }, []],
  [`setenv A="x y" B='z' {setenv C="p q r"}`, { A: 'x y', B: 'z', C: 'p q r' }, []],
  ['maya2024 setenv A=1 prman-26 rez=x', { A: '1' }, ['"maya2024"', '"prman-26"', '"rez=x"']],
  ['setenv PATH=/opt/bin:$PATH', { PATH: '/opt/bin:$PATH' }, ['does not replace $PATH']],
])('-envkey {%s}', (keys, env, warned) => {
  const { tasks, warnings } = read(`-envkey {${keys}}`);
  expect([tasks[0].command.env, warnings]).toEqual([env, warned.map((part) => expect.stringContaining(part))]);
});

test("a task's -tags, -envkey and -atleast hold for all within it, and for nothing after it", () => {
  const { tasks, warnings } = read(
    '-tags all',
    `Task g -tags {nuke, ocula} -envkey {setenv A=1} -atleast 2 -subtasks {Task a -cmds {RemoteCmd a -tags own}} -cmds {RemoteCmd g}
     Task b -cmds {RemoteCmd b -tags 3delight}`,
  );
  expect(tasks.map(({ needs, command }) => [needs.limits, needs.resources, command.env])).toEqual([
    [['all', 'nuke', 'ocula', 'own'], { slots: 2 }, { A: '1' }],
    [['all', 'nuke', 'ocula'], { slots: 2 }, { A: '1' }],
    [['all'], {}, {}],
  ]);
  expect(warnings).toEqual([expect.stringContaining('the tag "3delight" is left out')]);
});

test("a task's -service goes to the commands that refer to it, and is not lost in silence for others", () => {
  const group = (options) => `Task g -id g -service Nuke -subtasks {Task a -cmds {RemoteCmd a ${options}}}`;
  const referring = read('', group('-refersto g'));
  expect([referring.tasks[0].needs.require.length, referring.warnings]).toEqual([1, []]);
  expect(read('', group('')).warnings).toEqual([expect.stringContaining('is not for its subtasks')]);
});

test("a job's local: keeps its commands on the submitter's machine", () => {
  expect(read('-service local:Nuke').tasks[0].needs.require).toMatchObject([{ comparison: { property: 'hostname' } }]);
});

test.each([
  [String.raw`bash -c {echo \$word \${n} \$(id) $n}`, ['bash', '-c', 'echo $word ${n} $(id) 7']],
  [String.raw`{bash} {-c} {grep '\[a\]\.' \[expr 1]}`, ['bash', '-c', String.raw`grep '\[a\]\.' [expr 1]`]],
  [String.raw`echo \$n "\$n" \\$n`, ['echo', '$n', '$n', '\\7']],
  ['~/bin/x a~/b {~/c d} ~', [`${homedir()}/bin/x`, 'a~/b', '~/c d', '~']],
])('RemoteCmd {%s}', (launch, argv) => {
  expect(read('-init {Assign n 7}', `Task t -cmds {RemoteCmd {${launch}}}`).tasks[0].command.argv).toEqual(argv);
});

test('-whendone, -whenerror and -postscript become postscripts', () => {
  const { spec, postscripts, count, warnings } = read(
    `-envkey {setenv A=1} -whendone {mail {all done}} -whenerror {RemoteCmd page}
     -postscript {RemoteCmd a -when error -tags mail; Cmd b -when {done}; Cmd c -when always; Cmd d}`.replace('\n', ''),
  );
  const { DONE, ERROR, UNSPECIFIED } = PostscriptWhen;
  expect(spec.postscripts.map(({ command, when }) => [command.argv, when])).toEqual([
    [['mail', 'all done'], DONE],
    [['page'], ERROR],
    [['a'], ERROR],
    [['b'], DONE],
    [['c'], UNSPECIFIED],
    [['d'], UNSPECIFIED],
  ]);
  expect([count, warnings, spec.postscripts[0].command.env]).toEqual([1, [], { A: '1' }]);
  expect(postscripts(true).slice(0, 3)).toMatchObject([
    { needs: { require: [{ comparison: { property: 'hostname' } }] } },
    { needs: undefined },
    { needs: { limits: ['mail'] } },
  ]);
  expect(() => read('-postscript {Cmd a -when later}')).toThrow('-when takes done, error or always');
});

test('printed tasks keep what the job says of all its commands, and tell what they leave out', () => {
  const options = '-atleast 3 -tags all -service Nuke';
  const [{ command }] = read(options, 'Task t -cmds {RemoteCmd plan -expand 1 -atleast 1}', { maxRetries: 0 }).tasks;
  const printed = 'Task a -cmds {Cmd {a %n} -retryrc 7 -id x -colour red; RemoteCmd b -refersto x -expand 1}';
  const warnings = [];
  const expand = () => readExpansion(Buffer.from(printed), command, command.expand, (line) => warnings.push(line));
  const [a, b] = expand();
  expect(a).toMatchObject({
    command: { argv: ['a', '3'] },
    needs: { resources: { slots: 3 }, limits: ['all'], maxRetries: 0, require: [] },
  });
  expect([b.command.expand.slots, b.affinity, warnings]).toEqual([3, a.affinity, [expect.stringContaining('-colour')]]);
  expect(expand()[0].affinity).not.toBe(a.affinity);
});

test('blanks around a title, commas in lists, -by binary and a time with no day', () => {
  const { tasks } = read(
    '',
    `Iterate f -from 1 -to 2 -by binary -template {Task { f$f } -cmds {RemoteCmd a -retryrc {1,2}}}
     Task b -subtasks {Instance {f2}} -cmds {RemoteCmd b}`,
  );
  expect(tasks.map(({ name, command }) => [name, command.retryOnExitCodes])).toEqual([
    ['f1', [1, 2]],
    ['f2', [1, 2]],
    ['b', []],
  ]);
  expect(readTime({ text: '22:30', at: 0 }, new Date(2030, 4, 6, 9))).toEqual(new Date(2030, 4, 6, 22, 30));
});
