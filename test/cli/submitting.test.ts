/** What a submitter's flags, variables and directory do to a session, and what it is told of those that do nothing. */
import { mkdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, describe, expect, jest, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, gridloom, scratch, TestGrid } from '@gridloom/harness';
import { fileWith, Ledger, range } from '../support.ts';

let grid;

beforeAll(async () => {
  grid = await TestGrid.start();
});
afterAll(cleanUp);

const warningsIn = ({ stderr }) => stderr.match(/(?<=^warning: ).*/gm) ?? [];
const NO_PYTHON = { VIRTUAL_ENV: '', CONDA_PREFIX: '' };

test("a session's env and cwd are the defaults of all its commands", async () => {
  const ledger = new Ledger();
  const say = (who) => `echo ${who} $A $B $PWD >> ${ledger.path}`;
  const file = fileWith('s.json', {
    cwd: 'work',
    env: { A: 'file', B: 'file' },
    perEngine: { start: [say('start')] },
    cleanup: [say('end')],
    tasks: [
      { name: 'a', run: say('plain') },
      { run: say('own'), after: ['a'], cwd: 'below', env: { B: 'task' }, cleanup: [say('cleanup')] },
    ],
  });
  const work = join(dirname(file), 'work');
  mkdirSync(join(work, 'below'), { recursive: true });
  await grid.cli(['run', '--env', 'A=flag', file], { cwd: dirname(file) });
  expect(ledger.lines).toEqual([
    `start flag file ${work}`,
    `plain flag file ${work}`,
    `own flag task ${work}/below`,
    `cleanup flag task ${work}/below`,
    `end flag file ${work}`,
  ]);
});

describe("the submitter's variables", () => {
  const env = { ...NO_PYTHON, OUTDIR: '/results', OTHER: 'other', LOOP: 'x' };
  const stdin = 'echo "$OUTDIR/a" ${OTHER} $NOWHERE\nfor LOOP in 1; do : $LOOP $HOME $OUTDIR; done';

  test('are not sent unless asked for, and those that the file names get a warning', async () => {
    const ended = await grid.cli(['run', '--env', 'OTHER', '-'], { stdin, env: { ...env, VIRTUAL_ENV: '/venv' } });
    expect([ended.stdout, warningsIn(ended)]).toEqual([
      '/a other\n',
      [
        expect.stringMatching(/^a virtualenv is active.*--export-env/),
        expect.stringMatching(/^OUTDIR is set here.*--env OUTDIR/),
      ],
    ]);
  });

  test("are sent by --export-env, but for the grid's secrets, and no listing shows them", async () => {
    const { token } = grid.connection;
    const secrets = { GRIDLOOM_TOKEN: token, HEADER: `Bearer ${token}`, DATABASE_URL: 'postgres://grid-password' };
    const options = { stdin: `${stdin}; env >&2`, env: { ...env, ...secrets, CONDA_PREFIX: '/conda' } };
    const ended = await grid.cli(['run', '--export-env', '--env', 'OTHER=a=b', '-'], options);
    expect([ended.stdout, warningsIn(ended)]).toEqual(['/results/a a=b\n', []]);
    expect(ended.stderr).toContain('CONDA_PREFIX=/conda');
    expect(ended.stderr).not.toMatch(new RegExp(`${token}|grid-password`));

    const [, id] = /session (\S+)/.exec(ended.stderr);
    const answers = await Promise.all(['', '/tasks'].map((path) => grid.rest('GET', `/sessions/${id}${path}`)));
    const dry = await grid.cli(['run', '--dry-run', '--export-env', '-'], options);
    expect([answers.map(({ status }) => status), dry.stdout]).toEqual([
      [200, 200],
      expect.stringMatching(/^# with the variables .*OUTDIR/),
    ]);
    expect(JSON.stringify([answers, dry, grid.up.stderr])).not.toContain('/results');
  });
});

test('a script on stdin gets its warning, and --max-output is held to', async () => {
  const ended = await grid.cli(['run', '--max-output', '1KiB', '-'], { stdin: 'cd /\nseq 1000\n', env: NO_PYTHON });
  expect([ended.code, warningsIn(ended)]).toEqual([1, [expect.stringMatching(/^stdin:1:1: what this line sets/)]]);
  expect(ended.stderr).toContain('maxOutput');
});

test("options of hosts get a warning on commands, and --max-retries goes over a task's own", async () => {
  const ledger = new Ledger();
  const session = {
    options: { hostMemoryLimit: '1GiB', recycle: { afterTasks: 1 } },
    tasks: [{ run: `echo ran >> ${ledger.path}; false`, maxRetries: 2 }],
  };
  const warning = expect.stringMatching(/^hostMemoryLimit and recycle have no effect on commands/);
  for (const command of ['submit', 'run']) {
    const tasks = command === 'run' ? session.tasks : [];
    const ended = await grid.cli([command, '--max-retries', 0, fileWith('s.json', { ...session, tasks })], {
      env: NO_PYTHON,
    });
    expect(warningsIn(ended)).toEqual([warning]);
  }
  expect((await grid.rest('POST', '/sessions', { ...session, tasks: [] })).body.warning).toEqual(warning);
  const [client, emitted] = [await connect({ data: grid.data }), jest.spyOn(process, 'emitWarning').mockReturnValue()];
  await client
    .openSession({ options: session.options })
    .then((opened) => opened.close())
    .finally(() => client.close());
  expect(emitted).toHaveBeenCalledWith(warning, 'GridloomWarning');
  emitted.mockRestore();
  expect(ledger.lines).toEqual(['ran']);
});

test('REST, which has no directory, refuses a relative cwd on a session', async () => {
  const { status, body } = await grid.rest('POST', '/sessions', { cwd: 'here', tasks: [] });
  expect([status, body.detail]).toEqual([400, 'cwd: must be an absolute path']);
});

const one = [{ run: 'true' }];

test.each([
  ['sandbox', { options: { sandbox: true }, tasks: one }, [], 'it is for function tasks'],
  ['maxFailures alone', { options: { maxFailures: 2 }, tasks: one }, [], 'it needs onFailure'],
  ["a cleanup's empty program", { tasks: [{ run: 'a', cleanup: [{ argv: [''] }] }] }, [], 'argv[0]: must not be empty'],
  ['a library', { libraries: ['a@b'], tasks: one }, [], 'is not NAME or NAME@VERSION'],
  ['a webhook', { webhook: 'nowhere', tasks: one }, [], 'must be a plain http'],
  [
    'too many shapes',
    { tasks: range(1001).map((slots) => ({ run: 'a', resources: { slots: slots + 1 } })) },
    [],
    'distinct sets',
  ],
  ['a pool', 'true', ['--pool', 'a b'], 'pool: must be'],
  ['a status file', 'true', ['-p', '/no/such/x'], '/no/such/x_status.txt'],
  ['a variable that is not set', 'true', ['--env', 'NOWHERE'], 'NOWHERE is not set here'],
  ["the grid's token", 'true', ['--env', 'GRIDLOOM_TOKEN=x'], 'a secret of the grid'],
])('--dry-run refuses %s', async (_name, content, flags, message) => {
  const { code, stderr } = await gridloom(['run', '--dry-run', ...flags, fileWith('work', content)]).ended;
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
});

test.each([
  [['run', '--tls', '-'], 'the TLS flags are for a grid that'],
  [['run', '-r', '-', '-'], 'stdin cannot be both'],
  [['drain', 'a', '--undo', '--now'], 'cannot be used with'],
  [['property', 'a', 'x=1', '--remove', 'x'], 'both set and removed'],
  [['engine', '--join', '127.0.0.1:1', '--broker', '127.0.0.1:1'], '--join or --broker'],
  [['migrate', '--tls'], 'by DATABASE_URL alone'],
])('%j is refused, since a part of it would do nothing', async (args, message) => {
  const { code, stderr } = await gridloom(args, { stdin: 'true', cwd: scratch() }).ended;
  expect([code, stderr]).toEqual([2, expect.stringContaining(message)]);
});
