/** Files at the two ends: the submitter's folder and the engine's disk, with all that can be wrong with them. */
import { randomBytes } from 'node:crypto';
import { appendFileSync, chmodSync, mkdirSync, readdirSync, readFileSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { CLI, cleanUp, gridloom, Running, scratch, TestGrid, until, untilItSays } from '@gridloom/harness';
import { fileWith, Gate, Ledger, range } from '../support.ts';
import { folderWith, send, textsIn } from './support.ts';

let grid;
beforeAll(async () => {
  grid = await TestGrid.start();
});
afterAll(cleanUp);

const saying = (code, text) => ({ code, stderr: expect.stringMatching(text) });
const idIn = ({ stderr }) => /^session (\w+)$/m.exec(stderr)[1];

/** The command line, with a disk of 4 MiB of its own in place of a folder. `line` runs it there, as "$@". */
function withSmallDisk(folder, args, line = 'exec "$@"') {
  const script = `mount -t tmpfs -o size=4m small "$0" && cd "$0" && ${line}`;
  const words = ['--map-root-user', '--mount', 'bash', '-c', script, folder, process.execPath, CLI, ...args];
  return new Running('unshare', words, { env: { GRIDLOOM_DATA: grid.data } });
}

test('--input and --output serve each task of a task file, on stdin too', async () => {
  const cwd = folderWith({ 'in/a': 'A', 'in/b': 'B', tool: '#!/bin/sh\nmkdir out; cat in/$1 in/$1 > out/$1' });
  const flags = ['--input', join(cwd, 'in'), '--input', 'tool', '--output', 'out/*'];
  expect(await grid.cli(['run', ...flags, fileWith('tasks', './tool a')], { cwd })).toMatchObject({ code: 0 });
  expect(await grid.cli(['run', ...flags, '-'], { cwd, stdin: './tool b\n' })).toMatchObject({ code: 0 });
  expect(textsIn(join(cwd, 'out'))).toEqual({ a: 'AA', b: 'BB' });
});

test('a bad file or flag is refused before anything is submitted', async () => {
  const cwd = folderWith({ here: '' });
  const refusal = (tasks, ...flags) =>
    grid.cli(['run', '--name', 'refused', ...flags, fileWith(tasks.includes('tasks:') ? 'f.yaml' : 'f', tasks)], {
      cwd,
    });
  const cases = [
    [['tasks: [{run: a}, {run: b, inputs: [here, gone]}]'], 'inputs: "gone" matches no file'],
    [['tasks: [{run: b, inputs: [gone]}]', '--dry-run'], 'inputs: "gone" matches no file'],
    [['tasks: [{run: a, inputs: [{from: b}]}]'], 'f.yaml:1:\\d+: .*there is no task "b"'],
    [['tasks: [{name: b, run: b}, {run: a, inputs: [{from: b}]}]'], 'task "b" has no outputs'],
    [['tasks: [{name: a, run: a, inputs: [{from: a}], outputs: [x]}]'], 'wait for each other: a -> a'],
    [['tasks: [{run: a}]', '--output', 'x'], '--output is for task files'],
    [['true', '--input', '../x'], '--input: "../x" leads out of the folder'],
  ];
  for (const [args, cause] of cases) expect(await refusal(...args)).toMatchObject(saying(2, cause));
  expect((await grid.json('sessions')).items.map(({ name }) => name)).not.toContain('refused');
});

test('REST takes outputs and feeds them on, but has no files to send', async () => {
  const give = { name: 'give', run: 'echo hello > a', outputs: ['a'] };
  const { id } = (await grid.rest('POST', '/sessions', { tasks: [give, { run: 'cat a', inputs: [{ from: 'give' }] }] }))
    .body;
  await grid.cli(['wait', id]);
  expect(await grid.cli(['results', id])).toMatchObject({ code: 0, stdout: 'hello\n' });
  expect(await grid.rest('POST', '/sessions', { tasks: [{ ...give, inputs: ['b'] }] })).toMatchObject({
    status: 400,
    body: { detail: expect.stringContaining('"b" needs the command line or the SDK') },
  });
});

test('an input that is being written is refused by name', async () => {
  const cwd = folderWith({ growing: randomBytes(30_000_000) });
  const writer = new Running('bash', ['-c', 'echo writing >&2; while :; do echo >> growing; done'], { cwd });
  await untilItSays(writer, 'writing');
  const ended = await send(grid, 'run', cwd, [{ run: 'true', inputs: ['growing'] }]);
  await writer.stop();
  expect(ended).toMatchObject(saying(2, 'inputs: "growing" changed while it was being read'));
});

test('outputs come as their tasks end, and an input that comes back unchanged undoes no edit', async () => {
  const [cwd, gate] = [folderWith({ 'notes.txt': 'sent' }), new Gate()];
  const running = send(grid, 'run', cwd, [
    { run: `${gate.wait}; touch late.txt`, inputs: ['notes.txt'], outputs: ['*.txt'] },
    { run: 'touch early', outputs: ['early'] },
  ]);
  await until(() => 'early' in textsIn(cwd));
  appendFileSync(join(cwd, 'notes.txt'), ' and edited');
  gate.open();
  expect(await running).toMatchObject({ code: 0 });
  expect(textsIn(cwd)).toEqual({ early: '', 'late.txt': '', 'notes.txt': 'sent and edited' });
});

test('no output is written through a link, and the rest still arrive', async () => {
  const [cwd, outside] = [folderWith({ 'real/keep': '' }), folderWith({ target: 'untouched' })];
  symlinkSync(outside, join(cwd, 'away'));
  symlinkSync('real', join(cwd, 'within'));
  symlinkSync(join(outside, 'target'), join(cwd, 'file'));
  mkdirSync(join(cwd, 'taken'));
  const run = 'mkdir -p away/deep within; echo new | tee away/deep/a within/a file taken > z';
  const ended = await send(grid, 'run', cwd, [{ run, outputs: ['.'] }]);
  expect(ended).toMatchObject(saying(1, /"away" is a link that leads out of[^]*"taken": it is a folder/));
  expect(readdirSync(outside)).toEqual(['target']);
  expect(textsIn(outside)).toEqual({ target: 'untouched' });
  expect(['real/a', 'file', 'z'].map((path) => readFileSync(join(cwd, path), 'utf8'))).toEqual(Array(3).fill('new\n'));
  expect(readdirSync(cwd).sort()).toEqual(['away', 'file', 'real', 'taken', 'within', 'z']);
});

test('of two tasks that give one path, the one that waited for the other wins', async () => {
  const [cwd, to] = [scratch(), scratch()];
  const step = (name, from) => ({ name, run: `echo ${name} >> log`, inputs: from && [{ from }], outputs: ['log'] });
  const ended = await send(grid, 'run', cwd, [step('c', 'b'), step('a'), step('b', 'a')]);
  expect(await grid.cli(['fetch', idIn(ended), '--to', to])).toMatchObject({ code: 0 });
  expect([ended.code, textsIn(cwd), textsIn(to)]).toEqual([0, { log: 'a\nb\nc\n' }, { log: 'a\nb\nc\n' }]);
});

test('otherwise that is an error, and even a temporary grid loses neither', async () => {
  const [cwd, env] = [scratch(), { TMPDIR: scratch() }];
  chmodSync(env.TMPDIR, 0o755);
  const ended = await gridloom(['run', '--slots', 1, '--output', 'out', '-'], {
    cwd,
    env,
    stdin: 'echo a > out\necho b > out\n',
  }).ended;
  expect(ended).toMatchObject(saying(1, 'tasks 0 and 1 both give "out"'));
  const rescued = /are in (\S+),/.exec(ended.stderr)[1];
  expect([textsIn(cwd), textsIn(rescued)]).toEqual([{ out: 'a\n' }, { '1/out': 'b\n' }]);
});

test("an output that fills the submitter's disk leaves no part behind", async () => {
  const file = fileWith('f.json', { tasks: [{ run: 'head -c 9000000 /dev/zero > big; touch small', outputs: ['*'] }] });
  const ended = await withSmallDisk(scratch(), ['run', file], '"$@"; code=$?; ls -A; exit $code').ended;
  expect(ended).toMatchObject({ ...saying(1, '"big": the disk is full'), stdout: 'small\n' });
  expect(await grid.json('fetch', idIn(ended), '--to', scratch())).toMatchObject({ files: 2, bytes: 9_000_000 });
});

test("what fills an engine's disk fails its task, and the next has room", async () => {
  const folder = scratch();
  const flags = ['--pool', 'small', '--slots', 1, '--cache', folder, '--cache-size', '1MiB', '--grace', '0s'];
  await untilItSays(withSmallDisk(folder, ['engine', ...flags]), 'the engine is ready');
  const cwd = folderWith({ huge: randomBytes(5_000_000), uncached: randomBytes(1_500_000) });
  const tasks = [
    { run: 'cat /dev/zero > out', outputs: ['out'] },
    { run: 'cat /dev/zero > out; true', outputs: ['out'] },
    { run: 'true', inputs: ['huge'] },
    { run: 'cp uncached copy', inputs: ['uncached'], outputs: ['copy'] },
  ];
  const ended = await send(grid, 'run', cwd, { pool: 'small', tasks });
  expect((await grid.json('tasks', idIn(ended))).items.map(({ error }) => error)).toEqual([
    "it exited with code 1; its engine's disk is full",
    "outputs: its engine's disk is full, so they may have been cut short",
    'inputs: "huge": the disk is full',
    null,
  ]);
  expect(readFileSync(join(cwd, 'copy')).equals(readFileSync(join(cwd, 'uncached')))).toBe(true);
});

test('thousands of files go there and back, from one task and from many', async () => {
  const files = Object.fromEntries(range(3000).map((n) => [`in/${n % 7}/${n}`, `file ${n % 2900}`]));
  const cwd = folderWith(files);
  const ended = await send(grid, 'run', cwd, [
    { name: 'part', run: 'mv in out', inputs: ['in'], outputs: ['out'] },
    { name: 'part', run: 'mkdir out; echo $GRIDLOOM_TASK > out/$GRIDLOOM_TASK.n', repeat: 1100, outputs: ['out'] },
    { run: 'find out -type f | wc -l; cat out/*.n | sort -un | wc -l', inputs: [{ from: 'part' }] },
  ]);
  expect(ended).toMatchObject({ code: 0, stdout: '4100\n1100\n' });
  expect(textsIn(join(cwd, 'out'))).toMatchObject(textsIn(join(cwd, 'in')));
  expect(await grid.json('fetch', idIn(ended), '--to', scratch())).toMatchObject({ files: 4100 });
});

test("per-engine commands, cleanups and job scripts run on an engine that lacks the submitter's folder", async () => {
  const [cwd, ledger] = [scratch(), new Ledger()];
  const say = (word) => `echo ${word} >> ${ledger.path}`;
  const files = [
    fileWith('f.json', { perEngine: { start: [say('start')] }, cleanup: [say('cleanup')], tasks: [{ run: 'true' }] }),
    fileWith('f.alf', `Job -subtasks { Task a -cmds { RemoteCmd {sh -c {${say('job')}}} } }`),
    fileWith('f', say('line')),
  ];
  const ids = [];
  for (const file of files) ids.push((await grid.cli(['submit', '--priority', 0, file], { cwd })).stdout.trim());
  rmSync(cwd, { recursive: true });
  for (const id of ids) {
    await grid.cli(['priority', id, 5]);
    expect(await grid.cli(['wait', id])).toMatchObject({ code: 0 });
  }
  expect(ledger.lines).toEqual(['start', 'cleanup', 'job', 'line']);
});
