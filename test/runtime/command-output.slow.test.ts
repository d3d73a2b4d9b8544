/** Commands' output at its full size, and through faults. */
import { afterEach, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, isAlive, memoryMib, TestGrid, until } from '@gridloom/harness';
import { Database } from '@gridloom/store';
import { inShell, submitTo } from './command-support.ts';
import { collect, Gate, Ledger } from '../support.ts';

let grid;

async function start(options) {
  const running = await TestGrid.start(options);
  grid = await connect({ data: running.data });
  return running;
}

afterEach(async () => {
  await grid?.close();
  await cleanUp();
});

/** Never the same twice, so that a piece out of place shows. */
const counting = (bytes) => `seq 100000000000 200000000000 | head -c ${bytes}`;
const sumOf = async (running, line) => (await inShell(running, `set -o pipefail; ${line} | cksum`).ended).stdout;

test('1 GiB comes back whole in little memory, a byte more fails, and both are deleted beside other work', async () => {
  const running = await start();
  const { brokers, engines } = running.connection.pids;
  const before = [...brokers, ...engines].map((pid) => memoryMib(pid, 'VmHWM'));
  const line = counting(2 ** 30);
  const ran = await inShell(running, 'set -o pipefail; gridloom run - | cksum', line).ended;
  expect([ran.code, ran.stdout]).toEqual([0, await sumOf(running, line)]);
  const id = /session (\S+)/.exec(ran.stderr)[1];
  const json = await inShell(
    running,
    `set -o pipefail; NODE_OPTIONS=--max-old-space-size=128 gridloom results ${id} --json | wc -c`,
  ).ended;
  expect([json.code, Number(json.stdout) > 2 ** 30]).toEqual([0, true]);

  const over = await submitTo(grid, [{ run: `head -c ${2 ** 30 + 1} /dev/zero` }]);
  expect((await over.wait()).state).toBe('failed');
  const growth = [...brokers, ...engines].map((pid, at) => memoryMib(pid, 'VmHWM') - before[at]);
  expect(Math.max(...growth)).toBeLessThan(300);

  const db = new Database(running.databaseUrl);
  const left = async () => (await db.sql.query('SELECT count(*)::int AS chunks FROM logs')).rows[0].chunks;
  const counts = new Set([await left()]);
  await Promise.all([grid.session(id), over].map((session) => session.delete()));
  await until(async () => {
    const { state } = await (await submitTo(grid, [{ run: 'true' }])).wait();
    return state === 'succeeded' && counts.add(await left()).has(0);
  }, 200_000);
  await db.close();
  // In slices, and not in one statement that holds everything up.
  expect(counts.size).toBeGreaterThan(3);
}, 600_000);

test('output is whole after its broker and its scheduler are killed in the middle of it', async () => {
  const running = await start({ brokers: 2 });
  const [ledger, line] = [new Ledger(), counting(40_000_000)];
  const gates = [new Gate(), new Gate()];
  const parts = gates.map(
    ({ wait }) => `${wait}; ${line} | tee >(head -c 15000000 > /dev/null; echo >> ${ledger.path}; cat > /dev/null)`,
  );
  const session = await submitTo(grid, [{ run: parts.join('; ') }]);
  for (const [at, gate] of gates.entries()) {
    const { brokers } = running.connection.pids;
    gate.open();
    await until(() => ledger.lines.length > at);
    for (const pid of brokers) process.kill(pid, 'SIGKILL');
    await until(() => running.connection.pids.brokers.every((pid) => !brokers.includes(pid)));
  }
  expect((await session.wait()).state).toBe('succeeded');
  expect((await collect(session.tasks()))[0].attempts).toHaveLength(1);
  expect(await sumOf(running, `gridloom results ${session.id}`)).toBe(await sumOf(running, `{ ${line}; ${line}; }`));
});

test('while the grid is away a flood is held back, off its time limit, and a quiet command goes on', async () => {
  const running = await start({ engines: 0 });
  const engine = await running.addEngine('alone', { slots: 2 });
  const [ledger, gate, line] = [new Ledger(), new Gate(), counting(30_000_000)];
  const noted = (run, word) => `echo >> ${ledger.path}; ${gate.wait}; ${run}; echo ${word} >> ${ledger.path}`;
  const session = await submitTo(grid, [
    { run: noted(line, 'flood'), maxTime: '15s' },
    { run: noted('sleep 16; seq 100000', 'quiet') },
  ]);
  await until(() => ledger.lines.length === 2);
  const [broker] = running.connection.pids.brokers;
  process.kill(broker, 'SIGSTOP');
  gate.open();
  await until(() => ledger.lines.length > 2).finally(() => process.kill(broker, 'SIGCONT'));
  expect([ledger.lines.slice(2), engine.alive]).toEqual([['quiet'], true]);
  expect((await session.wait()).counts.succeeded).toBe(2);
  expect(await sumOf(running, `gridloom logs ${session.id} 0`)).toBe(await sumOf(running, line));
});

test('with a redundant attempt beside it, the one that counts is given whole, also to a follower', async () => {
  const running = await start({ engines: 2, slots: 1 });
  await running.setPool('default', {
    rescheduler: { pollPeriod: '100ms', percentCompleted: { enabled: true, remainingTaskPercent: 60 } },
  });
  const gate = new Gate();
  const run = `echo start $GRIDLOOM_ATTEMPT; [ $GRIDLOOM_ATTEMPT = 1 ] || sleep 600; ${gate.wait}; echo end`;
  const session = await submitTo(grid, [{ run }, { run: 'true' }], { options: { redundantRescheduling: true } });
  const follower = running.start(['logs', session.id, 0, '-f']);
  await until(() => follower.stdout.includes('start 2'));
  gate.open();
  expect(await follower.ended).toMatchObject({ code: 0, stdout: 'start 1\nstart 2\nend\n' });
  expect((await running.cli(['results', session.id])).stdout).toBe('start 1\nend\n');
});

test('a process that is still at work a minute after its command is killed and named, and the task fails', async () => {
  const running = await start();
  const { code, stdout, stderr } = await running.cli(['run', '-'], { stdin: 'echo a > >(exec sleep 600); echo $!' });
  expect([code, isAlive(Number(stdout))]).toEqual([1, false]);
  expect(stderr).toContain(
    `task 0 failed: it left processes that were still at work 60s later, and were killed: sleep (pid ${Number(stdout)})`,
  );
});
