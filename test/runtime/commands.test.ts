/** Commands in full, and engines that leave by themselves. */
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, isAlive, scratch, TestGrid, until } from '@gridloom/harness';
import { collect, Gate, Ledger, range } from '../support.ts';
import { onLinux, program } from './command-support.ts';

let running, grid;

beforeAll(async () => {
  running = await TestGrid.start({ slots: 2 });
  grid = await connect({ data: running.data });
});
afterAll(async () => {
  await grid?.close();
  await cleanUp();
});

async function submit(tasks, options = {}, pool) {
  const session = await grid.openSession({ options, pool });
  await session.submitCommands(tasks);
  await session.close();
  return session;
}
const ended = async (session) => (await session.wait(), collect(session.tasks()));
const stdoutOf = async (session) => (
  await session.wait(),
  (await running.json('results', session.id)).items.map(({ stdout }) => stdout)
);
const stateOf = (pid) => spawnSync('ps', ['-o', 'stat=', '-p', pid], { encoding: 'utf8' }).stdout[0];

test('stdin is given and closed, and need not be read', async () => {
  const session = await submit([
    { argv: ['tr', 'a-z', 'A-Z'], stdin: 'text $HOME' },
    { run: 'true', stdin: 'x'.repeat(100_000) },
  ]);
  expect(await stdoutOf(session)).toEqual(['TEXT $HOME', '']);
});

test('a pause suspends the whole group, and a resume or a cancel reaches it', async () => {
  const [pids, gate] = [new Ledger(), new Gate()];
  const session = await submit([
    { run: `(${gate.wait}) & echo $! >> ${pids.path}; wait` },
    { run: `trap 'echo term >> ${pids.path}; exit' TERM; echo $$ >> ${pids.path}; sleep 600 & wait` },
  ]);
  await until(() => pids.lines.length === 2);
  await session.pause();
  await until(() => pids.lines.every((pid) => stateOf(pid) === 'T'));
  await session.cancelTask(1);
  await until(() => pids.lines[2] === 'term');
  gate.open();
  expect((await session.status()).counts.succeeded).toBe(0);
  await session.resume();
  expect((await ended(session)).map(({ state }) => state)).toEqual(['succeeded', 'cancelled']);
});

test('short commands, which a launcher starts, behave as any others', async () => {
  const folder = scratch();
  program('#!/bin/sh\necho own', folder, 'own');
  program('echo no interpreter is named', folder, 'bare');
  const cases = [
    { run: 'printf "a\\0"; printf b >&2' },
    { run: 'echo "$PWD $A"; cat; ls /proc/self/fd', cwd: folder, env: { A: 'é \n=' } },
    { run: 'echo "${A-unset} ${B-unset}."', env: { B: '' } },
    { run: 'head -c 300000 /dev/zero' },
    { run: 'yes | head -1; echo ${PIPESTATUS[0]}' },
    { run: 'exit 137' },
    { run: 'kill -9 $$' },
    { run: 'kill -RTMIN+1 $$' },
    { argv: ['printf', '%s|', 'a b', '', '$A'] },
    { argv: ['own'], env: { PATH: `/no/such:${folder}` } },
    { argv: ['./bare'], cwd: folder },
    { argv: ['own'] },
    { run: 'true', cwd: '/no/such' },
    { run: 'echo early > >(sleep 0.1; cat)' },
    { run: 'trap "" TERM; sleep 600', maxTime: '200ms' },
  ];
  // The command before each decides how it is started.
  const outcomes = async (before) => {
    const tasks = [...cases, { run: 'cat /proc/$PPID/comm' }].flatMap((task) => [{ run: before }, task]);
    const session = await grid.openSession({ options: { maxActive: 1, stopGrace: '100ms' } });
    await session.submitCommands(tasks);
    await session.close();
    await session.wait();
    return (await running.json('results', session.id)).items.filter(({ index }) => index % 2 === 1);
  };
  const [launched, plain] = [await outcomes('true'), await outcomes('sleep 0.11')];
  expect(launched.slice(0, -1)).toEqual(plain.slice(0, -1));
  expect([launched.at(-1).stdout === 'python3\n', plain.at(-1).stdout]).toEqual([
    existsSync('/usr/bin/python3'),
    'node\n',
  ]);
});

onLinux('a death by a real-time signal', () => {
  test('is a failure, also among other exits and when its output is held open', async () => {
    await running.addEngine('signals', { pool: 'signals', slots: 8, env: { GRIDLOOM_LAUNCHER_PYTHON: '' } });
    const kinds = [
      [{ run: 'sleep 0.05 & kill -s 35 $$' }, 163],
      [{ argv: ['sh', '-c', 'kill -s 64 $$'] }, 192],
      [{ run: 'exec >&- 2>&-; sleep 0.02; kill -s 40 $$' }, 168],
      [{ run: 'cat; kill -s 36 0', stdin: 'text' }, 164],
      [{ run: 'true' }, 0],
    ];
    const all = range(10).flatMap(() => kinds);
    const tasks = await ended(
      await submit(
        all.map(([task]) => task),
        {},
        'signals',
      ),
    );
    expect(tasks.map(({ state, exitCode }) => [state, exitCode])).toEqual(
      all.map(([, code]) => [code === 0 ? 'succeeded' : 'failed', code]),
    );
    expect(tasks[0].error).toBe('it was killed by signal 35');
  });
});

test('retryOnExitCodes narrows retries', async () => {
  const tasks = await ended(await submit([{ run: 'exit 75' }, { run: 'exit 1' }], { retryOnExitCodes: [75] }));
  expect(tasks.map(({ attempts }) => attempts.length)).toEqual([4, 1]);
});

test('processor time and peak memory are recorded', async () => {
  const work =
    'const kept = Buffer.alloc(2e8, 1); for (let n = 0; process.cpuUsage().user < 1.2e6; n++) kept[n % 2e8]++';
  const [busy] = await ended(await submit([{ run: `${process.execPath} -e '${work}'; true` }]));
  expect(busy.attempts[0].cpuMs).toBeGreaterThan(1100);
  expect(busy.attempts[0].peakMemoryBytes).toBeGreaterThan(2e8);
  const [idle] = await ended(await submit([{ argv: ['sleep', '0.3'] }]));
  expect(idle.attempts[0].cpuMs).toBeLessThan(100);
});

test('status lines set progress and the exit code, where they are asked for', async () => {
  const run = 'echo GRIDLOOM_PROGRESS 42%; echo GRIDLOOM_PROGRESS 7%; echo GRIDLOOM_EXIT_STATUS 5';
  const tasks = await ended(await submit([{ run: `${run}; sleep 600`, statusLines: true }, { run }]));
  expect(tasks).toMatchObject([
    { exitCode: 5, progress: 0.42 },
    { exitCode: 0, progress: 1 },
  ]);
});

describe('a persistent command', () => {
  const server = (ledger) => `
    echo "start $$" >> ${ledger.path}
    while read -r message; do
      [ $message = crash ] && exit 9
      [ $message = hang ] && echo hanging >> ${ledger.path} && sleep 600
      echo "$message from $$"; [ $message = bad ]; echo GRIDLOOM_EXIT_STATUS $((1 - $?))
    done
    echo "end $$" >> ${ledger.path}`;

  test('is started once for a session, gets each message, and ends with the session', async () => {
    const ledger = new Ledger();
    const messages = ['a', 'b', 'bad', 'c'];
    const session = await submit(messages.map((stdin) => ({ run: server(ledger), stdin, persistent: true })));
    expect((await ended(session)).map(({ exitCode }) => exitCode)).toEqual([0, 0, 1, 0]);
    const pid = ledger.lines[0].split(' ')[1];
    expect((await stdoutOf(session)).map((text) => text.split('\n')[0])).toEqual(
      messages.map((text) => `${text} from ${pid}`),
    );
    await until(() => !isAlive(pid));
    expect(ledger.lines).toEqual([`start ${pid}`, `end ${pid}`]);
  });

  test('that crashes or is stopped fails one task, and starts again for the next', async () => {
    const ledger = new Ledger();
    const session = await submit(
      ['crash', 'hang', 'a'].map((stdin) => ({ run: server(ledger), stdin, persistent: true })),
      { maxActive: 1 },
    );
    await until(() => ledger.lines.includes('hanging'));
    await session.cancelTask(1);
    expect(await ended(session)).toMatchObject([
      { exitCode: 9, state: 'failed' },
      { state: 'cancelled' },
      { state: 'succeeded' },
    ]);
  });
});

describe('a group of engines', () => {
  const start = (name, pool, ...args) =>
    running.start(['engine', '--name', name, '--pool', pool, '--slots', 2, '--join-timeout', '60s', ...args]);
  const stateOfEngine = async (name) => (await running.rest('GET', `/engines/${name}`)).body.state;

  test('drains after its task limit, and each engine then exits and is retired', async () => {
    const [ran, retired, gate] = [new Ledger(), new Ledger(), new Gate()];
    const args = ['--group', 'limited', '--task-limit', 7, '--retire-cmd', `echo $RETCODES >> ${retired.path}`];
    const engines = ['l1', 'l2'].map((name) => start(name, 'limited', ...args));
    const session = await submit([{ run: `echo >> ${ran.path}; ${gate.wait}`, repeat: 20 }], {}, 'limited');
    await until(() => ran.lines.length === 4);
    gate.open();
    expect((await Promise.all(engines.map((engine) => engine.ended))).map(({ code }) => code)).toEqual([0, 0]);
    expect([ran.lines.length, retired.lines, (await session.status()).counts]).toMatchObject([
      7,
      ['0', '0'],
      { succeeded: 7, waiting: 13 },
    ]);
  });

  test('is drained as one, at once if asked, and can be undrained', async () => {
    const [ran, gate] = [new Ledger(), new Gate()];
    for (const name of ['g1', 'g2']) start(name, 'grouped', '--group', 'rack');
    const session = await submit(
      range(4).map(() => ({ run: `echo >> ${ran.path}; ${gate.wait}` })),
      {},
      'grouped',
    );
    await until(() => ran.lines.length === 4);
    expect((await running.rest('PATCH', '/groups/rack', { drain: true })).status).toBe(204);
    expect([await stateOfEngine('g1'), await stateOfEngine('g2'), (await session.status()).counts.running]).toEqual([
      'draining',
      'draining',
      4,
    ]);
    await running.json('drain', '--group', 'rack', '--now');
    await until(async () => (await session.status()).counts.waiting === 4);
    gate.open();
    await running.rest('PATCH', '/groups/rack', { drain: false });
    expect((await session.wait()).state).toBe('succeeded');
    expect((await running.rest('PATCH', '/groups/nobody', { drain: true })).status).toBe(404);
  });

  test('an engine exits when it has been idle, and not while a task runs', async () => {
    const session = await submit([{ run: 'sleep 3' }], {}, 'idle');
    expect((await start('idler', 'idle', '--idle-exit', '2s').ended).code).toBe(0);
    expect(await collect(session.tasks())).toMatchObject([{ attempts: [{ outcome: 'succeeded' }] }]);
  });
});
