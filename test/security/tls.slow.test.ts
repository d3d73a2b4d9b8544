/** A grid on which every link has TLS: clients, engines, Postgres and Redis. */
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, freePort, gridloom, ROOT, Running, scratch, until } from '@gridloom/harness';
import { PROTO, PROTO_FILES } from '../grpc.ts';
import { fixture } from '../support.ts';
import { makeCertificates } from '../servers/certificates.ts';
import { startSystemPostgres } from '../servers/system-postgres.ts';

const token = 'the-token-of-the-admin';
const { ca, server, client } = makeCertificates();
const stranger = makeCertificates();
const clientEnv = {
  GRIDLOOM_TOKEN: token,
  GRIDLOOM_TLS_CA: ca,
  GRIDLOOM_TLS_CERT: client.cert,
  GRIDLOOM_TLS_KEY: client.key,
};
let stores, broker, manager;

beforeAll(async () => {
  const [redisPort, managerPort, joinPort, brokerPort] = [
    await freePort(),
    await freePort(),
    await freePort(),
    await freePort(),
  ];
  const redis = {
    bind: '127.0.0.1',
    port: 0,
    dir: scratch(),
    'tls-port': redisPort,
    'tls-cert-file': server.cert,
    'tls-key-file': server.key,
    'tls-auth-clients': 'no',
  };
  new Running(
    'redis-server',
    Object.entries(redis).flatMap(([name, value]) => [`--${name}`, value]),
  );
  stores = {
    DATABASE_URL: `${await startSystemPostgres(server)}?sslmode=verify-full`,
    REDIS_URL: `rediss://127.0.0.1:${redisPort}`,
  };

  const env = { ...stores, NODE_EXTRA_CA_CERTS: ca, GRIDLOOM_TOKEN: token, GRIDLOOM_WAIT: '1m' };
  expect(await gridloom(['migrate'], { env }).ended).toMatchObject({ code: 0 });
  const tls = ['--tls-cert', server.cert, '--tls-key', server.key, '--tls-client-ca', ca];
  gridloom(['manager', '--port', managerPort, '--join-port', joinPort, ...tls], { env });
  gridloom(['broker', '--port', brokerPort, '--http-port', 0, ...tls], { env });
  const flags = ['--join', `127.0.0.1:${joinPort}`, '--join-timeout', '2m', '--slots', 2, '--cache', scratch()];
  const engine = gridloom(['engine', ...flags], { env: clientEnv });
  await until(() => engine.stderr.includes('the engine is ready'));
  [broker, manager] = [`127.0.0.1:${brokerPort}`, `https://127.0.0.1:${managerPort}`];
});
afterAll(cleanUp);

test('the SDK finds a broker through the manager, and runs a session', async () => {
  const grid = await connect({ manager, token, tls: { ca, ...client } });
  const session = await grid.openSession({ module: fixture('square.mjs') });
  expect(await session.map([2, 3]).finally(() => grid.close())).toEqual([4, 9]);
});

test.each([
  ['no TLS', undefined],
  ['no certificate', { ca }],
  ["another authority's certificate", { ca, ...stranger.client }],
  ['trust in another authority', { ca: stranger.ca, ...client }],
  ['another name for the server', { ca, ...client, serverName: 'other' }],
])('a client with %s gets no answer', async (_, tls) => {
  const list = async () => {
    const grid = await connect({ broker, token, tls, reconnectTimeout: '1s' });
    return grid.engines().finally(() => grid.close());
  };
  await expect(list()).rejects.toMatchObject({ code: 'unreachable' });
});

test("a service does not take a store's certificate on trust", async () => {
  const postgres = await gridloom(['migrate'], { env: stores }).ended;
  expect(postgres).toMatchObject({ code: 3, stderr: expect.stringMatching(/certificate/) });
  const env = { ...stores, DATABASE_URL: `${stores.DATABASE_URL}&sslrootcert=${ca}`, GRIDLOOM_TOKEN: token };
  const redis = await gridloom(['broker', '--port', 0, '--http-port', 0], { env }).ended;
  expect(redis).toMatchObject({ code: 3, stderr: expect.stringMatching(/Redis.*certificate/) });
});

test('a stock Python client, made from the .proto files alone, runs a session', async () => {
  const generated = scratch();
  const outputs = [`--python_out=${generated}`, `--grpc_python_out=${generated}`];
  execFileSync('protoc', [
    '-I',
    PROTO,
    ...outputs,
    '--plugin=protoc-gen-grpc_python=/usr/bin/grpc_python_plugin',
    ...PROTO_FILES,
  ]);
  const env = { ...clientEnv, GRIDLOOM_BROKER: broker, PYTHONPATH: generated, no_grpc_proxy: '127.0.0.1' };
  const python = new Running('/usr/bin/python3', [join(ROOT, 'examples/python/client.py')], { env });
  expect(await python.ended).toMatchObject({ code: 0, stdout: '[0, 1, 4, 9, 16, 25, 36, 49, 64, 81]\n' });
});
