/** A command behaves as under `bash -c`, however it is started, and its output comes back whole. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, isAlive, scratch, TestGrid, until } from '@gridloom/harness';
import { bearing, callWith, dial, hangUp, v1 } from '../grpc.ts';
import { collect, Gate, Ledger, range } from '../support.ts';
import { bytesOf, digest, inShell, onLinux, program, sshEnvironment, submitTo, withPython } from './command-support.ts';

let running, grid;

beforeAll(async () => {
  running = await TestGrid.start({ slots: 16, env: { ...sshEnvironment(), OWN: 'engine' } });
  grid = await connect({ data: running.data });
});
afterAll(async () => {
  hangUp();
  await grid?.close();
  await cleanUp();
});

const submit = (tasks, spec) => submitTo(grid, tasks, spec);
const resultsOf = async (session) => (await session.wait(), (await running.json('results', session.id)).items);
const results = async (tasks, spec) => resultsOf(await submit(tasks, spec));
const lines = (count) =>
  range(count)
    .map((n) => `${n + 1}\n`)
    .join('');

function call(method, request) {
  const { brokers, token } = running.connection;
  return callWith(dial(v1.SessionService, brokers[0]), method, request, bearing(token));
}

async function engineRuns({ id }) {
  const { runs } = await call('ListEngineCommands', { sessionId: id });
  return runs.map((run) => ({ ...run, stdout: String(run.stdout), stderr: String(run.stderr) }));
}

const shell = (line, stdin) => inShell(running, line, stdin).ended;

describe('every kind of command', () => {
  test("has its standard streams under /dev, reads no .bashrc, and has the session's variables and directory", async () => {
    const [cwd, ledger] = [scratch(), new Ledger()];
    const say = 'echo "$(head -n 1 /dev/stdin) $OWN $A $B $PWD $GRIDLOOM_ENGINE"';
    const run = `${say} | tee -a ${ledger.path} /dev/stderr > /dev/stdout`;
    const command = { run, stdin: 'in', env: { B: 'own' } };
    const session = await submit(
      [
        command,
        { ...command, run: undefined, argv: ['/bin/sh', '-c', run] },
        { ...command, run: `${run}; echo GRIDLOOM_EXIT_STATUS 0 >&2; cat`, persistent: true },
      ],
      {
        cwd,
        env: { A: 'session', B: 'session', PWD: '/elsewhere' },
        perEngine: { start: [command], stop: [command] },
        cleanup: [command],
      },
    );
    const line = `in engine session own ${cwd} local-1`;
    expect((await resultsOf(session)).map(({ stdout, exitCode }) => [stdout, exitCode])).toEqual(
      range(4).map(() => [`${line}\n`, 0]),
    );
    expect(ledger.lines).toEqual(range(6).map(() => line));
    const streams = { stdout: `${line}\n`, stderr: `${line}\n`, exitCode: 0 };
    expect(await engineRuns(session)).toMatchObject([streams, streams]);
  });

  test("that a plain gRPC client sends runs in its session's directory, or below it", async () => {
    const cwd = scratch();
    const { id } = (await call('OpenSession', { spec: { cwd } })).session;
    const tasks = ['', '..', '/'].map((cwd) => ({ command: { argv: ['printenv', 'PWD'], cwd } }));
    await call('SubmitTasks', { sessionId: id, tasks });
    await call('CloseSession', { sessionId: id });
    const items = await resultsOf(grid.session(id));
    expect(items.map(({ stdout }) => stdout.trim())).toEqual([cwd, join(cwd, '..'), '/']);
  });

  onLinux('that dies of a signal for which Node has no name', () => {
    test('has not succeeded', async () => {
      const items = await results([{ run: 'kill -s 40 $$', repeat: 3 }], { options: { maxActive: 1 } });
      expect(items).toMatchObject(range(3).map(() => ({ exitCode: 168, error: 'it was killed by signal 40' })));
    });
  });

  test('that cannot be started has the exit code that a shell gives, and the cause', async () => {
    const [plain, orphan] = [program('echo ran'), program('#!/no/such\n')];
    const argvs = [[plain], [orphan], ['no-such-program'], ['/'], [`${plain}/below`]];
    expect(await results(argvs.map((argv) => ({ argv })))).toMatchObject([
      { exitCode: 0, stdout: 'ran\n' },
      { exitCode: 127, error: `the interpreter of ${orphan} was not found` },
      { exitCode: 127, error: 'the program no-such-program was not found' },
      { exitCode: 126, error: expect.stringContaining('permission denied') },
      { exitCode: 126 },
    ]);
  });

  test('is stopped at its maxTime, less any pause', async () => {
    const [ledger, gate] = [new Ledger(), new Gate()];
    const hang = { run: 'sleep 600', maxTime: '100ms' };
    const overdue = { error: 'it ran for longer than maxTime (100ms)' };
    const limited = await submit([{ run: 'true' }], { perEngine: { start: [hang], stop: [hang] }, cleanup: [hang] });
    const held = { run: `echo $$ >> ${ledger.path}; ${gate.wait}`, maxTime: '2s' };
    const paused = [await submit([held]), await submit([{ run: 'true' }], { perEngine: { start: [held] } })];
    await until(() => ledger.lines.length === 2);
    await Promise.all(paused.map((session) => session.pause()));
    expect(await resultsOf(limited)).toMatchObject([{ state: 'succeeded' }, overdue]);
    expect(await engineRuns(limited)).toMatchObject([overdue, overdue]);
    // The same limit, begun later and not paused, is the clock.
    await (await submit([{ ...hang, maxTime: '2s' }])).wait();
    gate.open();
    await Promise.all(paused.map((session) => session.resume()));
    expect((await paused[0].wait()).state).toBe('succeeded');
    await paused[1].wait();
    expect(await engineRuns(paused[1])).toMatchObject([{ exitCode: 0, error: '' }]);
  });

  test('is stopped by a cancel, even a start command that holds up the cleanup', async () => {
    const ledger = new Ledger();
    const session = await submit([{ run: 'true' }], {
      perEngine: { start: [`echo $$ >> ${ledger.path}; sleep 600`] },
      cleanup: [`echo cleaned >> ${ledger.path}`],
    });
    await until(() => ledger.lines.length === 1);
    await session.cancel();
    expect((await session.wait()).state).toBe('cancelled');
    await until(() => !isAlive(Number(ledger.lines[0])));
    expect(ledger.lines[1]).toBe('cleaned');
  });
});

onLinux('what a command leaves running', () => {
  test('is waited for; what is idle is then killed and named, and what makes its output is not', async () => {
    const cwd = scratch();
    const [archive, late, daemon, teed, escaped] = await results(
      [
        { run: 'seq 1000000 > >(sleep 6; tac | gzip -1 > out.gz); echo GRIDLOOM_EXIT_STATUS 0', statusLines: true },
        { run: '(sleep 1.5; echo late) & echo early' },
        { run: 'sleep 600 > /dev/null 2>&1 & echo $!', maxTime: '3s' },
        { run: 'exec > >(tac); sleep 600 & seq 2' },
        { run: `setsid sh -c 'echo $$; exec sleep 60' &` },
      ],
      { cwd },
    );
    process.kill(Number(escaped.stdout));
    expect([archive, late, daemon, teed, escaped].map(({ state }) => state)).toEqual(range(5).map(() => 'succeeded'));
    expect(gunzipSync(readFileSync(join(cwd, 'out.gz')))).toHaveLength(6_888_896);
    expect([archive.stderr, late.stdout, late.stderr]).toEqual(['', 'early\nlate\n', '']);
    expect(daemon.stderr).toBe(
      `[gridloom: killed what the command left running: sleep (pid ${Number(daemon.stdout)})]\n`,
    );
    expect(isAlive(Number(daemon.stdout))).toBe(false);
    expect([teed.stdout, teed.stderr]).toEqual(['2\n1\n', expect.stringMatching(/running: sleep \(pid \d+\)]\n$/)]);
    expect(escaped.stderr).toContain('left its process group');
  });
});

withPython('a launcher', () => {
  const warnings = (engine) => engine.stderr.split('\n').filter((line) => line.includes('the launcher does not work'));
  const python = (before) =>
    program(
      `#!/bin/sh\nexec /usr/bin/python3 -I -S -c '${before}; import runpy, sys; runpy.run_path(sys.argv[1], run_name="__main__")' "$3"`,
    );

  test('that fails its trial is warned of once, and no task is charged; it needs no resource module', async () => {
    const pythons = {
      ModuleNotFoundError: python('import sys; sys.modules["signal"] = None'),
      posix_spawn: python('import os; del os.posix_spawn'),
      waitpid: python('import os; del os.waitpid'),
      ENOENT: '/no/such/python',
      '': python('import sys; sys.modules["resource"] = None'),
    };
    await Promise.all(
      Object.entries(pythons).map(async ([cause, path], at) => {
        const pool = `python-${at}`;
        const engine = await running.addEngine(pool, { pool, slots: 2, env: { GRIDLOOM_LAUNCHER_PYTHON: path } });
        const ledger = new Ledger();
        const session = await submit([{ run: `cat /proc/$PPID/comm >> ${ledger.path}`, repeat: 30 }], { pool });
        expect((await session.wait()).counts.succeeded).toBe(30);
        await engine.stop();
        expect([ledger.lines.length, ledger.lines.includes('python3')]).toEqual([30, cause === '']);
        expect(warnings(engine)).toEqual(cause === '' ? [] : [expect.stringContaining(cause)]);
      }),
    );
  });

  test('that dies costs its command no retry, and leaves nothing of it', async () => {
    const ledger = new Ledger();
    const run = `read -r name < /proc/$PPID/comm; [ $name = node ] && exit; echo $$ >> ${ledger.path}; kill -9 $PPID; sleep 600`;
    const session = await submit([{ run, repeat: 20 }], { options: { maxActive: 1, maxRetries: 0 } });
    expect((await session.wait()).counts.succeeded).toBe(20);
    const attempts = (await collect(session.tasks())).flatMap((task) => task.attempts);
    expect(attempts.filter(({ outcome }) => outcome !== 'succeeded')).toMatchObject([
      { outcome: 'stopped', error: expect.stringContaining('launcher') },
    ]);
    expect(ledger.lines.map(Number).map(isAlive)).toEqual([false]);
  });
});

describe('output', () => {
  test('is whole in run, logs and results, also when it is long, binary or slowly read', async () => {
    const long = Buffer.from(lines(800_000));
    const whole = Buffer.concat([long, Buffer.from([0xff, 0]), Buffer.from('é'.repeat(100_000))]);
    const tasks = [
      String.raw`seq 800000; printf '\377\0'`,
      String.raw`yes é | tr -d '\n' | head -c 200000; printf '\376' >&2`,
    ];
    const ran = await shell(
      'gridloom run - 2> said | (sleep 0.5; sha256sum); echo ${PIPESTATUS[0]}; head -1 said',
      tasks.join('\n'),
    );
    const [sum, code, first] = ran.stdout.split('\n');
    const id = first.split(' ')[1];
    expect([sum.split(' ')[0], code]).toEqual([digest(whole).split(' ')[2], '0']);
    const again = await shell(
      `gridloom results ${id} | sha256sum; { gridloom logs ${id} 0; gridloom logs ${id} 1; } | sha256sum`,
    );
    expect(again.stdout).toBe(`${sum}\n${sum}\n`);

    const { items } = await running.json('results', id);
    expect(digest(Buffer.concat(items.map((item) => bytesOf(item, 'stdout'))))).toBe(digest(whole));
    expect([items[1].stdoutBase64, items[1].stderr, items[1].stderrBase64]).toEqual([undefined, '\uFFFD', '/g==']);
    const pieces = (await running.json('logs', id, 1)).items.filter(({ stream }) => stream === 'stdout');
    expect(pieces.map(({ text }) => text).join('')).toBe('é'.repeat(100_000));
  });

  test('past maxOutput fails its task, once, and no reader takes it for whole', async () => {
    const ran = await running.cli(['run', '-', '--max-output', '1KiB', '--max-retries', 2], {
      stdin: 'yes | head -c 1024\nyes | head -c 1025',
    });
    expect([ran.code, ran.stdout]).toEqual([1, 'y\n'.repeat(1024)]);
    expect(ran.stderr).toContain(
      "task 1 failed: its stdout of 1025 bytes was cut at the session's maxOutput, 1024 bytes",
    );
    const id = /session (\S+)/.exec(ran.stderr)[1];
    const readers = [
      ['wait', id],
      ['logs', id, 0],
      ['logs', id, 1],
      ['results', id],
      ['results', id, '--json'],
    ];
    const read = await Promise.all(readers.map((args) => running.cli(args)));
    expect(read.map(({ code }) => code)).toEqual([1, 0, 1, 1, 1]);
    expect(read[2].stderr).toContain('the stdout of task 1 is not whole: it wrote 1025 bytes, of which 1024 were kept');
    expect(JSON.parse(read[4].stdout).items.map(({ stdoutCut }) => stdoutCut)).toEqual([undefined, true]);
    expect((await collect(grid.session(id).tasks()))[1].attempts).toHaveLength(1);
  });

  test('of a persistent command stays with its task, and a long stderr is cut with a mark', async () => {
    const server = 'while read -r n; do seq $n; echo GRIDLOOM_EXIT_STATUS 0 >&2; done';
    const counts = [400_000, 1, 30_000];
    const items = await results([
      ...counts.map((count) => ({ run: server, stdin: String(count), persistent: true })),
      { run: 'seq 400000 >&2' },
    ]);
    expect(items.slice(0, 3).map(({ stdout }) => digest(stdout))).toEqual(counts.map((count) => digest(lines(count))));
    const [head, cut, tail] = items[3].stderr.split(
      /\n\[gridloom: .*\]\n\[gridloom: (\d+) bytes of output were cut here\]\n/,
    );
    const all = lines(400_000);
    expect([all.startsWith(head), all.endsWith(tail), head.length + Number(cut) + tail.length]).toEqual([
      true,
      true,
      all.length,
    ]);
  });

  test('is only that of the attempt that counts, and that of a task which a person retries meanwhile is printed too', async () => {
    const gate = new Gate();
    const run = running.start(['run', '-', '--max-retries', 1], {
      stdin: `echo a$GRIDLOOM_ATTEMPT; [ $GRIDLOOM_ATTEMPT = 3 ]\n${gate.wait}; echo b`,
    });
    await until(() => run.stdout !== '');
    await grid.session(/session (\S+)/.exec(run.stderr)[1]).retry(0);
    await until(() => run.stdout.includes('a3'));
    gate.open();
    expect(await run.ended).toMatchObject({
      code: 0,
      stdout: 'a2\na3\nb\n',
      stderr: expect.stringContaining('task 0 was retried'),
    });
  });

  onLinux('that run cannot write', () => {
    test('fails it, unless the reader has only seen enough', async () => {
      const [short, full, enough] = await Promise.all([
        shell(`trap '' XFSZ; ulimit -f 1; gridloom run - > out`, 'head -c 1500 /dev/zero'),
        shell('gridloom run - > /dev/full', 'echo a'),
        shell('gridloom run - | head -1; exit ${PIPESTATUS[0]}', 'seq 100000\nseq 100000'),
      ]);
      expect(short).toMatchObject({ code: 1, stderr: expect.stringContaining('could not be written: EFBIG') });
      expect(full).toMatchObject({ code: 1, stderr: expect.stringContaining('ENOSPC') });
      expect(enough).toMatchObject({ code: 0, stdout: '1\n' });
    });
  });

  test('that asks for tasks in a way that is not supported fails its command', async () => {
    expect(await results([{ run: 'echo TR_EXPAND_CHUNK \\"more.alf\\"', statusLines: true }])).toMatchObject([
      { state: 'failed', error: expect.stringContaining('TR_EXPAND_CHUNK is not supported') },
    ]);
  });
});
