import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import {
  cleanUp,
  CLI,
  freePort,
  gridloom,
  isAlive,
  isInstalled,
  ROOT,
  scratch,
  TestGrid,
  until,
} from '@gridloom/harness';
import { describeWith, fileWith, Gate, Ledger } from '../support.ts';

let grid;
const submit = async (tasks, more) =>
  (await grid.cli(['submit', fileWith('session.json', { tasks, ...more })])).stdout.trim();
const sessionOf = ({ stderr }) => /^session (\w+)$/m.exec(stderr)[1];

beforeAll(async () => {
  grid = await TestGrid.start({ engines: 2, slots: 2 });
});
afterAll(cleanUp);

describe('run', () => {
  test('checksums 500 real files on two engines, and prints what sha256sum prints', async () => {
    const folder = join(ROOT, 'node_modules', 'rxjs');
    const entries = readdirSync(folder, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile());
    const files = entries.slice(0, 500).map((entry) => join(entry.parentPath, entry.name));
    const [program, ...flags] = isInstalled('sha256sum') ? ['sha256sum'] : ['shasum', '-a', '256'];
    const ran = await grid.cli([
      'run',
      fileWith('sums', files.map((file) => `${program} ${flags.join(' ')} '${file}'`).join('\n')),
    ]);

    expect(files).toHaveLength(500);
    expect(ran).toMatchObject({ code: 0, stdout: execFileSync(program, [...flags, ...files], { encoding: 'utf8' }) });
    const { items } = await grid.json('tasks', sessionOf(ran));
    expect(new Set(items.map(({ attempts }) => attempts[0].engine))).toEqual(new Set(['local-1', 'local-2']));
    expect((await grid.cli(['results', sessionOf(ran)])).stdout).toBe(ran.stdout);
  });

  test("gives commands their variables and the submitter's directory, and argv no shell", async () => {
    const file = fileWith(
      'session.yaml',
      `tasks:
        - run: echo $GRIDLOOM_SESSION $GRIDLOOM_TASK $GRIDLOOM_ATTEMPT \${GRIDLOOM_ENGINE%-*} $(pwd) [$GRIDLOOM_TOKEN]
        - { argv: [echo, '$HOME; *', 007, 1.50, true] }
        - { run: echo $A$GRIDLOOM_REPEAT_INDEX $PWD, repeat: 2, env: { A: x }, cwd: / }`,
    );
    const ran = await grid.cli(['run', file], { cwd: dirname(file) });
    expect(ran.stdout).toBe(`${sessionOf(ran)} 0 1 local ${dirname(file)} []\n$HOME; * 007 1.50 true\nx0 /\nx1 /\n`);
  });

  test('reads stdin, exits with 1 if a task fails, and says which', async () => {
    const { code, stdout, stderr } = await grid.cli(['run', '-'], {
      stdin: 'echo one\n\n# no task\necho two >&2; exit 3\n',
    });
    expect([code, stdout]).toEqual([1, 'one\n']);
    expect(stderr).toMatch(/task 1 failed: it exited with code 3\n/);
    expect(stderr).toMatch(/^two$[^]*failed: 1 succeeded, 1 failed/m);
  });

  test('shows progress with the rate and the time left', async () => {
    const gate = new Gate();
    const run = grid.start(['run', '-'], { stdin: `sleep 0.3\n${gate.wait}` });
    await until(() => /\[#+\.+\] 1\/2 {2}[\d.]+\/[sh] {2}\S+ left {2}1 running/.test(run.stderr));
    gate.open();
    expect((await run.ended).code).toBe(0);
  });

  test('cancels on Ctrl-C, and leaves no process, even one that ignores SIGTERM', async () => {
    const { path } = new Ledger();
    const run = grid.start(['run', '-'], {
      stdin: `(trap '' TERM; echo $BASHPID >> ${path}; exec sleep 600) & echo $$ >> ${path}; wait`,
    });
    const pids = await until(() => /^(\d+)\n(\d+)\n$/.exec(readFileSync(path, 'utf8'))?.slice(1).map(Number));
    const ended = await run.stop('SIGINT');
    expect(ended.code).toBe(1);
    expect(await grid.json('status', sessionOf(ended))).toMatchObject({ state: 'cancelled' });
    await until(() => !pids.some(isAlive));
  });

  test('--dry-run prints the tasks and needs no grid', async () => {
    const file = fileWith('session.yaml', 'tasks:\n  - run: a > b\n  - { argv: [c, d e], repeat: 2 }');
    expect(await gridloom(['run', '--dry-run', file]).ended).toEqual({
      code: 0,
      stdout: "a > b\nc 'd e'\nc 'd e'\n",
      stderr: '',
    });
  });

  test('runs the example session file', async () => {
    expect(await grid.json('run', join(ROOT, 'examples/nightly.yaml'))).toMatchObject({
      name: 'nightly',
      counts: { succeeded: 11 },
    });
  });
});

describe('looking and steering', () => {
  test('submit prints the id alone, and the other commands show the session', async () => {
    const gate = new Gate();
    const id = await submit([{ name: 'talker', run: `echo early; ${gate.wait}; echo late` }, { run: 'exit 4' }], {
      name: 'two\x1b[2Jlines\n',
      priority: 7,
    });
    expect(id).toMatch(/^\w+$/);

    const follower = grid.start(['logs', id, 'talker', '-f']);
    await until(() => follower.stdout === 'early\n');
    expect((await grid.json('tasks', id)).items[0]).toMatchObject({
      state: 'running',
      attempts: [{ outcome: 'running', endedAt: null }],
    });
    gate.open();
    expect(await follower.ended).toMatchObject({ code: 0, stdout: 'early\nlate\n' });

    expect((await grid.cli(['wait', id])).code).toBe(1);
    const counts = { total: 2, waiting: 0, running: 0, succeeded: 1, failed: 1, cancelled: 0, skipped: 0 };
    expect(await grid.json('status', id)).toMatchObject({ id, owner: 'admin', state: 'failed', priority: 7, counts });
    const { items } = await grid.json('tasks', id);
    expect(items).toMatchObject([
      { index: 0, name: 'talker', state: 'succeeded', exitCode: 0, progress: 1 },
      { index: 1, name: null, state: 'failed', exitCode: 4, attempts: [{ outcome: 'failed' }] },
    ]);
    expect(Date.parse(items[0].attempts[0].endedAt)).toBeGreaterThan(Date.parse(items[0].attempts[0].startedAt));
    expect((await grid.json('results', id)).items).toMatchObject([
      { stdout: 'early\nlate\n' },
      { state: 'failed', exitCode: 4 },
    ]);
    expect((await grid.cli(['sessions', '--limit', 1])).stdout).toMatch(
      new RegExp(`^ID .*\n${id} +two\\\\u001b\\[2Jlines\\\\n +failed +2/2 .*\n$`),
    );
  });

  test('cancel takes one task or the whole session', async () => {
    const id = await submit([{ name: 'a', run: 'sleep 600' }, { run: 'sleep 600' }]);
    expect(await grid.json('cancel', id, 'a')).toMatchObject({ state: 'running', counts: { cancelled: 1 } });
    expect(await grid.json('cancel', id)).toMatchObject({ state: 'cancelled', counts: { cancelled: 2 } });
    expect((await grid.cli(['wait', id])).code).toBe(1);
  });

  test('a grid is found by its broker or its manager', async () => {
    const { brokers, manager, token } = grid.connection;
    for (const [args, env] of [
      [['--broker', brokers[0], '--token', token], {}],
      [[], { GRIDLOOM_MANAGER: manager, GRIDLOOM_TOKEN: token }],
    ]) {
      const { items } = JSON.parse((await gridloom(['engines', '--json', ...args], { env }).ended).stdout);
      expect(items).toMatchObject([{ name: 'local-1', state: 'online', slots: 2 }, { name: 'local-2' }]);
    }
  });
});

describe('the terminal', () => {
  test('top shows the engines and the sessions that are active', async () => {
    const gate = new Gate();
    const { id } = await grid.json('submit', fileWith('topped', gate.wait));
    const { stdout } = await until(async () => {
      const ended = await grid.cli(['top']);
      return ended.stdout.includes('1 running') && ended;
    });
    gate.open();
    expect(stdout).toMatch(new RegExp(`default +- +2 +1/\\d[^]*${id} +running +0/1 +1 .*topped`));
  });

  test.each([
    ['gridloom st', 'status'],
    ['gridloom token re', 'revoke'],
    ['gridloom run --dry', '--dry-run'],
    ['gridloom run --format a', 'alfred'],
    ['gridloom scheme sp', 'spill-over'],
  ])('bash completes "%s"', async (line, expected) => {
    const script = `${(await grid.cli(['completion', 'bash'])).stdout}
      COMP_WORDS=(${line}); COMP_CWORD=$((\${#COMP_WORDS[@]} - 1)); _gridloom; echo "\${COMPREPLY[@]}"`;
    expect(execFileSync('bash', { input: script, encoding: 'utf8' }).trim()).toBe(expected);
  });
});

describeWith('tmux')('in a real terminal', () => {
  const socket = join(scratch(), 'tmux');
  const tmux = (...args) => execFileSync('tmux', ['-S', socket, '-f', '/dev/null', ...args], { encoding: 'utf8' });
  const shows = (pattern) => until(() => pattern.test(tmux('capture-pane', '-p')));
  const command = `${process.execPath} ${CLI}`;
  afterAll(() => tmux('kill-server'));

  test('top draws itself again, and gives the screen back at a Q', async () => {
    tmux('new-session', '-d', '-x', '120', `echo before; ${command} top --data ${grid.data}; echo "left: $?"; read _`);
    await shows(/^\S+ +0 running/);
    const gate = new Gate();
    await grid.json('submit', fileWith('live', gate.wait));
    await shows(/^\S+ +1 running[^]* live$/m);
    gate.open();
    tmux('send-keys', 'q');
    await shows(/^before\nleft: 0\n/);
  });

  describeWith('zsh')('zsh', () => {
    test('completes at a tab', async () => {
      tmux('new-session', '-d', `HOME=${scratch()} zsh -f`);
      tmux('send-keys', `source <(${command} completion zsh); PS1='ready> '; clear`, 'Enter');
      await shows(/^ready>/);
      tmux('send-keys', 'gridloom tok', 'Tab', 'cr', 'Tab', '--ro', 'Tab', 'vi', 'Tab');
      await shows(/^ready> gridloom token create --role viewer/);
    });
  });
});

describe('commands', () => {
  test('a missing program or directory, and a signal, are failures that name the cause', async () => {
    const id = await submit([
      { argv: ['no-such-program'] },
      { run: 'true', cwd: '/no/such/place' },
      { run: 'kill -KILL $$' },
    ]);
    await grid.cli(['wait', id]);
    expect((await grid.json('tasks', id)).items).toMatchObject([
      { exitCode: 127, error: 'the program no-such-program was not found' },
      { exitCode: 127, error: 'the working directory /no/such/place does not exist' },
      { exitCode: 137, error: 'it was killed by SIGKILL' },
    ]);
  });
});

describe('bad input gets one line and its exit code', () => {
  const nobody = async () => `127.0.0.1:${await freePort()}`;
  test.each([
    ['a file that is missing', () => ['run', '/no/file'], 2, '/no/file: there is no such file'],
    ['a folder', () => ['submit', scratch()], 2, 'it is a folder'],
    [
      'an unknown key',
      () => ['run', fileWith('s.yaml', 'tasks:\n  - run: a\n    repaet: 2\n')],
      2,
      's.yaml:3:5: tasks[0]: unknown key "repaet"; did you mean "repeat"?',
    ],
    [
      'a bad condition',
      () => ['run', fileWith('s.yaml', 'tasks: [{run: a, require: [{cel: "a +"}]}]')],
      2,
      'tasks[0].require[0].cel',
    ],
    ['a flag of the other migrate', () => ['migrate', 'some', '--wait', '5s'], 2, '--wait is for the database'],
    ['an unknown command', () => ['stauts'], 2, 'Did you mean status?'],
    ['a bad number', () => ['engine', '--slots', '0'], 2, 'whole number from 1'],
    ['a bare number for a duration', () => ['engine', '--grace', '30'], 2, '--grace must be a duration with its unit'],
    ['an unknown session', () => ['status', 'nonesuch'], 2, 'there is no session "nonesuch"'],
    ['a wrong token', () => ['sessions', '--token', 'wrong'], 2, 'the token was refused'],
    ["an engine's wrong token", () => ['engine', '--token', 'wrong'], 2, 'the token was refused'],
    ['no grid in the folder', () => ['sessions', '--data', scratch()], 3, 'no grid is running in'],
    ['no grid at the address', async () => ['run', '-', '--broker', await nobody()], 3, 'no grid reached at'],
    [
      'no manager at the URL',
      async () => ['engines', '--manager', `http://${await nobody()}`],
      3,
      'no grid reached at',
    ],
    [
      'no grid to join',
      async () => ['engine', '--join', await nobody(), '--join-timeout', '0s'],
      3,
      'no grid reached at',
    ],
    ['a service with no database', () => ['migrate'], 2, 'set DATABASE_URL'],
    ['a second up on one folder', () => ['up', '--port', 0], 2, 'a grid is already running in'],
  ])('%s', async (_name, args, code, message) => {
    const ended = await grid.cli(await args());
    expect(ended).toEqual({ code, stdout: '', stderr: expect.stringMatching(/^gridloom: .*\n$/) });
    expect(ended.stderr).toContain(message);
  });
});

test('every command has help with an example', async () => {
  const { stdout } = await gridloom(['--help']).ended;
  const commands = [...stdout.matchAll(/^ {2}([a-z]+) .* {2}[A-Z]/gm)].map(([, name]) => name);
  expect(commands).toEqual(expect.arrayContaining(['up', 'run', 'blacklist']));
  const helps = await Promise.all(commands.map((name) => gridloom([name, '--help']).ended));
  expect(helps.filter(({ code, stdout }) => code !== 0 || !/Examples?:\n.*gridloom /.test(stdout))).toEqual([]);
});
