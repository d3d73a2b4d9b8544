import { chmodSync, chownSync, existsSync, mkdirSync, readdirSync, statSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterEach, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, freePort, gridloom, isAlive, ROOT, Running, scratch, TestGrid, until } from '@gridloom/harness';
import { collect, fixture, Gate, Ledger, range } from '../support.ts';

afterEach(cleanUp);

const pidsOf = (grid) => Object.values(grid.connection.pids).flat();

test('after a stop and a start, stored results are there and unfinished sessions finish', async () => {
  // Under root, Postgres runs as another account, which cannot enter this folder.
  const data = join(scratch(), 'private');
  mkdirSync(data, { mode: 0o700 });
  const first = await TestGrid.start({ data });
  expect(statSync(join(data, 'connection.json')).mode & 0o777).toBe(0o600);

  const gate = new Gate();
  const client = await connect({ data });
  const finished = await client.openSession({ module: fixture('square.mjs') });
  await finished.map(range(1000));
  await finished.close();
  const unfinished = await client.openSession({ module: fixture('act.mjs'), options: { maxRetries: 0 } });
  const mapping = unfinished.map(range(1000).map((value) => ({ value, gate: value >= 500 && gate.path })));
  await until(async () => (await unfinished.status()).counts.succeeded === 500);

  const pids = pidsOf(first);
  expect((await first.stop()).code).toBe(0);
  expect([pids.filter(isAlive), existsSync(join(data, 'connection.json'))]).toEqual([[], false]);

  gate.open();
  await TestGrid.start({ data });
  expect(await mapping).toEqual(range(1000));
  const stored = await collect(finished.results());
  expect(stored.filter(({ index, value }) => value === index * index)).toHaveLength(1000);
  await client.close();
});

test('killed with SIGKILL, up leaves no process behind, and its folder can be used again', async () => {
  const grid = await TestGrid.start();
  const ledger = new Ledger();
  await grid.cli(['submit', '-'], { stdin: `echo $$ >> ${ledger.path}; [ $GRIDLOOM_ATTEMPT != 1 ] || sleep 600` });
  const pids = [...pidsOf(grid), Number(await until(() => ledger.lines[0]))];
  grid.up.signal('SIGKILL');
  await until(() => !pids.some(isAlive));

  const again = await TestGrid.start({ data: grid.data });
  await until(async () => (await again.rest('GET', '/sessions')).body.items[0].state === 'succeeded');
  expect(ledger.lines).toHaveLength(2);
});

test('a taken port gets one line and exit code 2', async () => {
  const port = await freePort();
  const server = createServer().listen(port, '127.0.0.1');
  const data = scratch();
  const ended = await gridloom(['up', '--data', data, '--port', port, '--log-level', 'warn']).ended.finally(() =>
    server.close(),
  );
  expect(ended).toEqual({
    code: 2,
    stdout: '',
    stderr: `gridloom: cannot listen on 127.0.0.1:${port}: the port is already in use\n`,
  });
  expect(existsSync(join(data, 'postgres', 'postmaster.pid'))).toBe(false);
});

test('a database that is out of reach gets one line, without its password', async () => {
  const env = { DATABASE_URL: `postgres://me:hunter2@127.0.0.1:${await freePort()}/grid` };
  const { code, stderr } = await gridloom(['up', '--data', scratch(), '--port', 0], { env }).ended;
  expect([code, stderr]).toEqual([
    3,
    expect.stringMatching(/^gridloom: cannot use Postgres at 127\.0\.0\.1:\d+\/grid: .*ECONNREFUSED.*\n$/),
  ]);
  expect(stderr).not.toContain('hunter2');
});

test('with no grid, run uses a temporary one, as an ordinary user too, and removes it', async () => {
  const folder = scratch();
  const nobody = { uid: 65_534, gid: 65_534 };
  const canSwitch =
    process.getuid() === 0 &&
    (
      await new Running('/bin/sh', ['-c', `test -r "${ROOT}/package.json" -a -x "${process.execPath}"`], {
        ...nobody,
        cwd: '/',
      }).ended
    ).code === 0;
  if (canSwitch) chownSync(folder, nobody.uid, nobody.gid);
  chmodSync(folder, 0o755);

  const env = { TMPDIR: folder, HOME: folder, XDG_DATA_HOME: folder };
  const options = { ...(canSwitch && nobody), cwd: folder, env, stdin: 'id -u\necho $PPID' };
  const { code, stdout } = await gridloom(['run', '-', '--slots', 1], options).ended;
  const [uid, enginePid] = stdout.split('\n').map(Number);
  expect([code, uid]).toEqual([0, canSwitch ? nobody.uid : process.getuid()]);
  expect([isAlive(enginePid), readdirSync(folder)]).toEqual([false, []]);
});

test('the demo prices its book within the standard error of the Black-Scholes formula', async () => {
  const { code, stdout, stderr } = await new Running(process.execPath, [join(ROOT, 'examples/options/demo.mjs')]).ended;
  const [price, error, formula] = /^the book +(\S+) +(\S+) +(\S+)$/m.exec(stdout).slice(1).map(Number);
  expect([code, stderr]).toEqual([0, expect.stringContaining('6000/6000 tasks')]);
  expect(Math.abs(price - formula)).toBeLessThan(error);
  expect(error / formula).toBeLessThan(0.001);
});
