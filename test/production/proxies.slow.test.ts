/** A grid behind a real nginx. */
import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { freePort, gridloom, PYTHON, Running, scratch, TestGrid, until } from '@gridloom/harness';
import { clientOf, closeAll, openActing } from './support.ts';

let grid, ports, token;
const at = (name) => `127.0.0.1:${ports[name]}`;

beforeAll(async () => {
  ports = {};
  for (const name of ['open', 'strict', 'rest', 'login', 'manager', 'join']) ports[name] = await freePort();
  grid = await TestGrid.start({ engines: 0 });
  const { brokers } = grid.connection;
  token = grid.connection.token;
  const [manager, login] = [`http://${at('manager')}`, at('join')];
  const flags = [
    '--port',
    ports.manager,
    '--join-port',
    ports.join,
    '--public-brokers',
    at('open'),
    '--private-name',
    'localhost',
  ];
  gridloom(['manager', ...flags], { env: { DATABASE_URL: grid.databaseUrl, GRIDLOOM_TOKEN: token } });
  const folder = scratch();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${folder};`);
  // As by default, each is called by the name of its upstream, which means nothing to anyone else.
  const settings = `daemon off; master_process off; pid ${folder}/pid; events {}
    http { access_log off; ${temporary.join(' ')}
      upstream brokers { server ${brokers[0]}; }
      upstream logins { server ${login}; }
      server { listen ${at('open')} http2; client_max_body_size 0; location / { grpc_pass grpc://brokers; } }
      server { listen ${at('strict')} http2; grpc_read_timeout 3s; location / { grpc_pass grpc://brokers; } }
      server { listen ${at('login')} http2; location / { grpc_pass grpc://logins; } }
      server { listen ${at('rest')}; location / { proxy_pass ${manager}; } } }`;
  writeFileSync(join(folder, 'conf'), settings);
  new Running('/usr/sbin/nginx', ['-e', 'stderr', '-c', join(folder, 'conf')]);
  await until(async () => (await fetch(`http://${at('rest')}/healthz`)).ok);
  await grid.addEngine('through', { slots: 2, join: at('open') });
});
afterAll(closeAll);

const python = (script, env) =>
  new Running(PYTHON, ['-c', script], {
    cwd: scratch(),
    env: { GRIDLOOM_BROKER: at('strict'), GRIDLOOM_TOKEN: token, ...env },
  }).ended;

test('a task outlasts a stream that is cut again and again, for longer than its client would bear an outage', async () => {
  const session = await openActing(await clientOf({ broker: at('strict'), token, reconnectTimeout: '2s' }));
  const inPython = python(`import gridloom, time
with gridloom.Executor(grid=gridloom.connect(reconnect_timeout="2s")) as pool:
    print(pool.submit(time.sleep, 15).result())`);
  expect(await session.map([{ sleepMs: 15_000, value: 1 }])).toEqual([1]);
  expect(await inPython).toMatchObject({ code: 0, stdout: 'None\n' });
});

test("a proxy's limit on bodies is named, with its remedy", async () => {
  const client = await clientOf({ broker: at('strict'), token });
  await expect(client.upload(randomBytes(1_500_000))).rejects.toThrow(/proxy.*413.*client_max_body_size/);
  const { stderr } = await python('import gridloom, os; gridloom.connect().upload(os.urandom(1_500_000))');
  expect(stderr).toMatch(/proxy.*413.*client_max_body_size/);
  const large = randomBytes(5_000_000);
  const [back] = await (await openActing(await clientOf({ broker: at('open'), token }))).map([large]);
  expect(large.equals(back)).toBe(true);
});

test('from outside, the manager names the proxy to clients and engines; from inside, the brokers themselves', async () => {
  const named = async (origin) =>
    (await (await fetch(`${origin}/api/v1/brokers`, { headers: { authorization: `Bearer ${token}` } })).json()).items;
  expect(await named(`http://${at('rest')}`)).toMatchObject([{ address: at('open') }]);
  expect(await named(`http://localhost:${ports.manager}`)).toMatchObject([{ address: grid.connection.brokers[0] }]);

  const engine = await grid.addEngine('outside', { pool: 'outer', join: at('login') });
  const session = await openActing(await clientOf({ manager: `http://${at('rest')}`, token }), { pool: 'outer' });
  expect(await session.map([1])).toEqual([1]);
  const sockets = await new Running('ss', ['-tnpH']).ended;
  const peers = sockets.stdout.split('\n').filter((line) => line.includes(`pid=${engine.pid},`));
  expect([...new Set(peers.map((line) => line.split(/\s+/)[4]))]).toEqual([at('open')]);
});
