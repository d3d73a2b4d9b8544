/** `gridloom engines launch`, against a real sshd and a real Slurm. */
import { execFileSync } from 'node:child_process';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { CLI, cleanUp, isAlive, Running, TestGrid, until } from '@gridloom/harness';
import { Ledger } from '../support.ts';
import { startSlurm } from './slurm.ts';
import { startSshd } from './sshd.ts';

let grid, ssh;

beforeAll(async () => {
  [grid, ssh] = await Promise.all([TestGrid.start({ engines: 0 }), startSshd()]);
});
afterAll(cleanUp);

const engines = async () => (await grid.rest('GET', '/engines')).body.items;
const launch = (...args) => grid.start(['engines', 'launch', '--ssh-command', ssh, ...args]);

test('over ssh: engines join with their slots, no token is on a command line, and each is retired when the group is drained', async () => {
  const retired = new Ledger();
  const retire = `echo "$NODES $RETCODES [$ACTIVE] [$RETIRED]" >> ${retired.path}`;
  const launcher = launch(
    '--ssh',
    'one:2,two:3',
    '--group',
    'rack',
    '--property',
    "note=it's $(here)",
    '--retire-cmd',
    retire,
  );
  await until(async () => (await engines()).length === 2);
  expect((await engines()).map(({ slots, properties }) => [slots, properties.group, properties.note]).sort()).toEqual([
    [2, 'rack', "it's $(here)"],
    [3, 'rack', "it's $(here)"],
  ]);
  const { stdout } = await grid.cli(['run', '-'], { stdin: 'echo $SSH_CONNECTION; env' });
  expect(stdout).toMatch(/^127\.0\.0\.1 /);
  const visible = stdout + execFileSync('ps', ['-eww', '-o', 'args'], { encoding: 'utf8' });
  expect(visible).toContain('--token-stdin');
  expect([visible.includes(grid.connection.token), /gridloom_[0-9a-f]{64}/.test(visible)]).toEqual([false, false]);

  await grid.json('drain', '--group', 'rack');
  expect((await launcher.ended).code).toBe(0);
  const [first, second] = retired.lines.map((line) => line.split(' ')[0]);
  expect(retired.lines).toEqual([`${first} 0 [${second}] [${first}]`, `${second} 0 [] [${first},${second}]`]);
  expect((await grid.json('token', 'list')).items).toMatchObject([{ role: 'engine', revokedAt: expect.any(String) }]);
});

test.each(['SIGINT', 'SIGKILL'])('engines do not outlive a launcher that gets %s', async (signal) => {
  const launcher = launch('--ssh', 'one:1,localhost:1');
  await until(async () => (await engines()).length === 2);
  const pids = new Ledger();
  await grid.cli(['run', '-'], {
    stdin: `echo $PPID >> ${pids.path}; until [ $(wc -l < ${pids.path}) = 2 ]; do sleep 0.05; done\n`.repeat(2),
  });
  await launcher.stop(signal);
  await until(async () => !pids.lines.some(isAlive) && (await engines()).length === 0);
});

test('a machine that cannot run the engine is named, and bad lists are refused', async () => {
  const { code, stderr } = await launch('--ssh', 'one:1', '--remote-command', '/no/gridloom').ended;
  expect([code, stderr]).toEqual([1, expect.stringContaining('one: its engine exited with code 127')]);
  for (const args of [['--ssh=-oProxyCommand=x'], ['--ssh', 'one:0'], [], ['--slurm']])
    expect((await grid.cli(['engines', 'launch', ...args])).code).toBe(2);
});

test("in a Slurm allocation: an engine has the node's processors, and the job ends with the group's task limit", async () => {
  const env = { ...(await startSlurm()), GRIDLOOM_DATA: grid.data };
  const command = [process.execPath, CLI, 'engines', 'launch', '--slurm', '--task-limit', 2];
  const job = new Running('salloc', ['--nodes=1', '--cpus-per-task=2', ...command], { env });
  await until(async () => (await engines())[0]?.slots === 2 || !job.alive);
  expect([job.alive, job.stderr]).toEqual([true, expect.any(String)]);
  expect((await grid.cli(['run', '-'], { stdin: 'echo $SLURMD_NODENAME\n'.repeat(2) })).stdout).toBe('node1\nnode1\n');
  expect((await job.ended).code).toBe(0);

  const run = ['--nodes=1', process.execPath, CLI, 'run', '--slurm', '-'];
  expect(await new Running('salloc', run, { env, stdin: 'echo $SLURMD_NODENAME' }).ended).toMatchObject({
    code: 0,
    stdout: 'node1\n',
  });
});
