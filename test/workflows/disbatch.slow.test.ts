import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { PassThrough } from 'node:stream';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { cleanUp, gridloom, scratch, TestGrid, until } from '@gridloom/harness';
import { fileWith, Gate, Ledger } from '../support.ts';

let grid;

beforeAll(async () => {
  grid = await TestGrid.start({ slots: 3 });
});
afterAll(cleanUp);

const rowsOf = (path) =>
  readFileSync(path, 'utf8')
    .split('\n')
    .slice(0, -1)
    .map((row) => row.split('\t'));
const byId = (rows) => rows.filter(([flags]) => flags[3] !== 'P').sort((a, b) => a[1] - b[1]);
const brief = (row) => [...row.slice(0, 4), row[6], row[14]].join('|');

async function run(lines, ...flags) {
  const prefix = join(scratch(), 'sweep');
  const ended = await grid.cli(['run', '-p', prefix, ...flags, fileWith('jobs', lines.join('\n'))]);
  return { ...ended, status: `${prefix}_status.txt`, rows: rowsOf(`${prefix}_status.txt`) };
}

test('directives, variables and the status file', async () => {
  const variables = [
    'TASKID_ZP',
    'STREAM_INDEX',
    'REPEAT_INDEX_ZP',
    'JOBID',
    'NAMETASKS',
    'ENGINE_RANK',
    'CORES_PER_TASK',
  ]
    .map((name) => `$DISBATCH_${name}`)
    .join(' ');
  const { code, stdout, stderr, rows } = await run(
    [
      '#DISBATCH PERENGINE START echo $DISBATCH_CYLINDER_RANK; exit 9',
      '#DISBATCH PERENGINE STOP true',
      `echo ${variables}`,
      '#DISBATCH SUFFIX  >&2',
      '#DISBATCH REPEAT 2 start 4 step 4 echo $DISBATCH_REPEAT_INDEX',
      '#DISBATCH SUFFIX ',
      '#DISBATCH WAIT',
      '#DISBATCH BARRIER half',
      'kill -TERM $$',
      'seq 200',
      '#DISBATCH BARRIER CHECK',
      'echo never',
    ],
    '--status-header',
    '-e',
    '-c',
    2,
  );
  expect(code).toBe(1);
  expect(stdout).toMatch(/^000000 3 -00001 sweep jobs 0 2\n1\n/);
  expect(stderr).toMatch(/jobs:7:1: skipped an unknown directive/);
  const [header, ...body] = rows;
  expect([header[0], header[14], ...new Set(rows.map((row) => row.length))]).toEqual(['ROE[ PSZ]', 'Command', 15]);
  expect(byId(body).map(brief)).toEqual([
    ` O  |0|3|-1|0|echo ${variables}`,
    '  E |1|5|4|0|echo $DISBATCH_REPEAT_INDEX >&2',
    '  E |2|5|8|0|echo $DISBATCH_REPEAT_INDEX >&2',
    'B    |3|8|-1|0|#DISBATCH BARRIER half',
    'R   |4|9|-1|-15|kill -TERM $$',
    ' O  |5|10|-1|0|seq 200',
    'C    |6|11|-1|0|#DISBATCH BARRIER CHECK',
  ]);
  expect(body.filter(([flags]) => flags[3] === 'P').map((row) => [brief(row), row[11]])).toEqual([
    ['RO P|0|1|-1|9|echo $DISBATCH_CYLINDER_RANK; exit 9', String.raw`'-1\n'`],
    ['   P|0|2|-1|0|true', "''"],
  ]);
  const [, , , , node, pid, , elapsed, start, finish, ...output] = byId(body)[5];
  expect([
    node,
    pid > 0,
    Math.abs(finish - start - elapsed) < 0.002,
    Math.abs(finish - Date.now() / 1000) < 600,
  ]).toEqual(['local-1', true, true, true]);
  expect(output).toEqual([
    '692',
    expect.stringMatching(/^'1\\n2\\n.*16\\n1\.\.\.191\\n.*200\\n'$/),
    '0',
    "''",
    'seq 200',
  ]);
});

test('a late PERENGINE is refused before anything runs', async () => {
  const ledger = new Ledger();
  const { code, stderr } = await grid.cli([
    'run',
    fileWith('late', `echo a >> ${ledger.path}\n\n#DISBATCH PERENGINE STOP b`),
  ]);
  expect([code, stderr, ledger.lines]).toEqual([2, expect.stringMatching(/late:3:1: PERENGINE must come before/), []]);
});

test("a run resumes from disBatch's own status file, and that run in turn", async () => {
  const lines = ['echo 0', 'echo 1', '#DISBATCH BARRIER', 'echo 3', 'echo 4'];
  const row = (flags, id, code, command) =>
    `${flags}\t${id}\t${id + 1}\t-1\tnode7\t411\t${code}\t0.010\t1700000000.000\t1700000000.010\t0\t''\t0\t''\t${command}\n`;
  const theirs = fileWith(
    'old',
    row('   P', 4, 0, 'echo 4') +
      row('    ', 0, 0, 'echo 0') +
      row('R   ', 1, 3, 'echo 1') +
      row('B    ', 2, 0, '#DISBATCH BARRIER') +
      row('    ', 3, 0, 'echo three'),
  );

  const first = await run(lines, '-r', theirs);
  expect([first.code, first.stdout]).toEqual([1, '3\n4\n']);
  expect(first.stderr).toContain('1 recorded tasks have another command');
  expect(
    byId(first.rows)
      .map((cells) => `${cells[0]}${cells[4]}`)
      .slice(0, 2),
  ).toEqual(['   Snode7', 'R  Snode7']);
  const [again, retried, forced] = await Promise.all([
    run(lines, '-r', first.status),
    run(lines, '-r', first.status, '-R'),
    run(lines, '-r', theirs, '--force-resume'),
  ]);
  expect([again, retried, forced].map(({ code, stdout }) => [code, stdout])).toEqual([
    [1, ''],
    [0, '1\n'],
    [1, '4\n'],
  ]);
});

test('a resume stops at a checking barrier until the failure before it is mended', async () => {
  const [ledger, mended] = [new Ledger(), new Gate()];
  const lines = [
    `echo try >> ${ledger.path}; test -e ${mended.path} || exit 3`,
    '#DISBATCH BARRIER CHECK',
    `echo published >> ${ledger.path}`,
  ];
  const first = await run(lines);
  mended.open();
  const resumed = await run(lines, '-r', first.status, '--max-retries', 2, '--json');
  expect([resumed.code, JSON.parse(resumed.stdout).state, ledger.lines]).toEqual([1, 'failed', ['try']]);
  expect(resumed.stderr).toContain('task 0 failed in an earlier run');
  expect(resumed.rows.map(brief)).toEqual([`R  S|0|1|-1|3|${lines[0]}`, 'C    |1|2|-1|0|#DISBATCH BARRIER CHECK']);
  const retried = await run(lines, '-r', resumed.status, '-R');
  expect([retried.code, ledger.lines]).toEqual([0, ['try', 'try', 'published']]);
});

test('a resume that stops early keeps the rows of the tasks that it did not come to', async () => {
  const mended = new Gate();
  const lines = [`#DISBATCH REPEAT 2 test -e ${mended.path}`, 'echo once'];
  const first = await run(lines);
  mended.open();
  const second = await run(lines, '-r', first.status, '-R', '-C', 1);
  expect(byId(second.rows).map(([flags]) => flags)).toEqual(['    ', 'R  S', ' O S']);
});

test('-C leaves the rest for a resume, even into the same file', async () => {
  const folder = scratch();
  writeFileSync(join(folder, 'jobs'), '#DISBATCH REPEAT 5 echo $DISBATCH_TASKID');
  const go = async (...flags) => (await grid.cli(['run', '-p', 'a', ...flags, 'jobs'], { cwd: folder })).stdout;
  expect([await go('-C', 2), await go('-r', 'a_status.txt')]).toEqual(['0\n1\n', '2\n3\n4\n']);
  expect(rowsOf(join(folder, 'a_status.txt'))).toHaveLength(5);
});

test('-f stops at the first failure, and -t limits an engine', async () => {
  const { code, rows } = await run(['true', 'exit 2', '#DISBATCH REPEAT 30000 true'], '-f', '-t', 1);
  expect([code, rows.map(brief)]).toEqual([1, ['    |0|1|-1|0|true', 'R   |1|2|-1|2|exit 2']]);
});

test('tasks on stdin run as they come, and those before a bad line are not lost', async () => {
  const [ledger, folder, stdin] = [new Ledger(), scratch(), new PassThrough()];
  const running = grid.start(['run', '-p', folder, '-'], { stdin });
  stdin.write(`#DISBATCH PREFIX echo $DISBATCH_NAMETASKS \r\none >> ${ledger.path}\r\n`);
  await until(() => ledger.lines.length === 1);
  stdin.write(`two >> ${ledger.path}\n#DISBATCH PERENGINE START x\n`);
  const { code, stderr } = await running.ended;
  expect([code, ledger.lines]).toEqual([2, ['stdin one', 'stdin two']]);
  expect(stderr).toContain('stdin:4:1: PERENGINE');
  expect(readdirSync(folder)).toEqual([expect.stringMatching(/^stdin_disBatch_\d+_\d+_status\.txt$/)]);
});

test('-s starts engines for the run, and retires one that has nothing left to do', async () => {
  const [ledger, gate] = [new Ledger(), new Gate()];
  const retire = `echo "$NODES $RETCODES [$ACTIVE]" >> ${ledger.path}`;
  const running = gridloom([
    'run',
    '-s',
    'localhost:1,localhost:1',
    '--retire-cmd',
    retire,
    fileWith('jobs', `${gate.wait}; echo done`),
  ]);
  await until(() => ledger.lines.length === 1 || !running.alive);
  gate.open();
  expect(await running.ended).toMatchObject({ code: 0, stdout: 'done\n' });
  expect(ledger.lines).toEqual(['localhost 0 [localhost]', 'localhost 0 []']);
});

test('DISBATCH_SSH_NODELIST starts engines as -s does', async () => {
  const env = { DISBATCH_SSH_NODELIST: `${hostname()}:1` };
  const { code, stdout } = await grid.cli(['run', fileWith('jobs', 'echo $GRIDLOOM_ENGINE')], { env });
  const own = (await grid.json('engines', '--all')).items.find(({ name }) => name === stdout.trim());
  expect([code, own.slots, own.properties.group]).toEqual([0, 1, expect.stringMatching(/^run-/)]);
});

test('a run ends if none of its own engines can run its tasks', async () => {
  const { code, stderr } = await grid.cli(['run', '-s', 'localhost:1', '-c', 2, fileWith('jobs', 'true')]);
  expect([code, stderr]).toEqual([1, expect.stringMatching(/none of the run's engines can run .*slots >= 2/)]);
});

test.each([
  [['-R'], '--retry needs --resume-from'],
  [['--status-header'], '--status-header needs --prefix'],
  [['-p', '/no/such/folder/x'], '/no/such/folder/x_status.txt'],
  [['-p', 'x', '--format', 'session'], '--prefix is for task files'],
])('%j is refused', async (flags, message) => {
  const { code, stderr } = await grid.cli([
    'run',
    ...flags,
    fileWith('jobs', flags.includes('session') ? 'tasks: []' : 'true'),
  ]);
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
});
