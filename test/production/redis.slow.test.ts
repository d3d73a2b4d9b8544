/** Redis with a replica, with Sentinels, and as a cluster. */
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, test } from '@jest/globals';
import { freePort, Running, scratch, TestGrid, until } from '@gridloom/harness';
import { Gate, Ledger, range } from '../support.ts';
import { closeAll, gridOn, openActing } from './support.ts';

afterEach(closeAll);

const PASSWORD = 'hunter2';
const STORE = [`requirepass ${PASSWORD}`, `masterauth ${PASSWORD}`, 'save ""', 'repl-diskless-sync-delay 0'];
const urlOf = ({ port }, query = '') => `redis://:${PASSWORD}@127.0.0.1:${port}${query}`;

async function startServer(lines, ...flags) {
  const [folder, port] = [scratch(), await freePort()];
  writeFileSync(join(folder, 'conf'), ['bind 127.0.0.1', `port ${port}`, `dir ${folder}`, ...lines].join('\n'));
  const process = new Running('redis-server', [join(folder, 'conf'), ...flags]);
  const env = flags.length > 0 ? {} : { REDISCLI_AUTH: PASSWORD };
  const ask = (...words) =>
    execFileSync('/usr/bin/redis-cli', ['-p', port, ...words].map(String), {
      env,
      encoding: 'utf8',
      stdio: 'pipe',
    }).trim();
  await until(() => ask('PING') === 'PONG');
  return { port, process, ask };
}

async function startPair() {
  const master = await startServer(STORE);
  const replica = await startServer([...STORE, `replicaof 127.0.0.1 ${master.port}`]);
  await until(() => replica.ask('INFO').includes('master_link_status:up'));
  return [master, replica];
}

/** The engine is at the broker that does not schedule, so every task passes through Redis. */
async function expectToRideOut(url, change) {
  const { grid, client } = await gridOn({ REDIS_URL: url }, { brokers: 2, engines: 0 });
  await grid.addEngine('far', { slots: 2, join: grid.connection.brokers[1 - (await grid.schedulerOf())] });
  const [gate, ledger, session] = [new Gate(), new Ledger(), await openActing(client)];
  const mapping = session.map(
    range(500).map((value) => ({ value, ledger: ledger.path, gate: value >= 250 && gate.path })),
  );
  await until(async () => (await session.status()).counts.succeeded >= 100);
  await change();
  gate.open();
  expect([await mapping, await session.map([1]), ledger.lines.length]).toEqual([range(500), [1], 500]);
  expect(grid.up.stderr).not.toContain(PASSWORD);
}

test('a master that is demoted leads to the new one', async () => {
  const [master, replica] = await startPair();
  await expectToRideOut(urlOf(master), () => {
    replica.ask('REPLICAOF', 'NO', 'ONE');
    master.ask('REPLICAOF', '127.0.0.1', replica.port);
  });
});

test('Sentinels lead to the master, and to the next when it dies along with the Sentinel that was named', async () => {
  const [master] = await startPair();
  const watch = [
    'monitor main 127.0.0.1 ' + master.port + ' 2',
    `auth-pass main ${PASSWORD}`,
    'down-after-milliseconds main 2000',
    'failover-timeout main 4000',
  ];
  const sentinels = await Promise.all(
    range(3).map(() =>
      startServer(
        watch.map((line) => `sentinel ${line}`),
        '--sentinel',
      ),
    ),
  );
  await until(() => sentinels.every(({ ask }) => ask('INFO').includes('slaves=1,sentinels=3')));
  await expect(TestGrid.start({ env: { REDIS_URL: urlOf(sentinels[0], '?master=other') } })).rejects.toThrow(
    'add ?master=NAME with one of its masters: main',
  );
  await expectToRideOut(urlOf(sentinels[0]), () =>
    Promise.all([master, sentinels[0]].map(({ process }) => process.stop('SIGKILL'))),
  );
});

test("any node of a cluster leads to the one with the grid's slot, and on when the slot is moved", async () => {
  const nodes = await Promise.all(
    range(3).map(async () => startServer([...STORE, 'cluster-enabled yes', `cluster-port ${await freePort()}`])),
  );
  nodes[0].ask('--cluster', 'create', ...nodes.map(({ port }) => `127.0.0.1:${port}`), '--cluster-yes');
  await until(() => nodes.every(({ ask }) => ask('CLUSTER', 'INFO').includes('cluster_state:ok')));
  await expectToRideOut(urlOf(nodes[0]), () => {
    const owner = nodes.find(({ ask }) => ask('DBSIZE') !== '0');
    const next = nodes.findLast((node) => node !== owner);
    const slot = owner.ask('CLUSTER', 'KEYSLOT', owner.ask('RANDOMKEY'));
    next.ask('CLUSTER', 'SETSLOT', slot, 'IMPORTING', owner.ask('CLUSTER', 'MYID'));
    owner.ask('CLUSTER', 'SETSLOT', slot, 'MIGRATING', next.ask('CLUSTER', 'MYID'));
    const move = (keys) =>
      owner.ask(
        'MIGRATE',
        '127.0.0.1',
        next.port,
        '',
        0,
        5000,
        'REPLACE',
        'AUTH',
        PASSWORD,
        'KEYS',
        ...keys.split('\n'),
      );
    for (let keys; (keys = owner.ask('CLUSTER', 'GETKEYSINSLOT', slot, 1000)) !== '';) move(keys);
    for (const node of [next, owner]) node.ask('CLUSTER', 'SETSLOT', slot, 'NODE', next.ask('CLUSTER', 'MYID'));
  });
});
