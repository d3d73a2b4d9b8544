/** Certificates and tokens that are renewed under a running grid. */
import { X509Certificate } from 'node:crypto';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { afterAll, expect, test } from '@jest/globals';
import { freePort, gridloom, PYTHON, Running, scratch, TestGrid, until, untilItSays } from '@gridloom/harness';
import { makeCertificates } from '../servers/certificates.ts';
import { startSystemPostgres } from '../servers/system-postgres.ts';
import { fileWith, Gate, metric, range } from '../support.ts';
import { clientOf, closeAll, openActing, readinessOf } from './support.ts';

afterAll(closeAll);

const EXPIRY = 'gridloom_certificate_expiry_timestamp_seconds';
const expiryOf = ({ cert }) => Date.parse(new X509Certificate(readFileSync(cert)).validTo) / 1000;

test('servers and engines take up new files with no restart, and a server whose certificate has expired is not ready', async () => {
  const token = 'the-token-of-the-admin';
  const { ca, server, client } = makeCertificates();
  const [rest, login, grpc, ...probes] = await Promise.all(range(6).map(freePort));
  const metrics = probes.map((port) => `http://127.0.0.1:${port}/metrics`);
  const env = { DATABASE_URL: await startSystemPostgres(), GRIDLOOM_TOKEN: token };
  await gridloom(['migrate'], { env }).ended;
  const serving = ['--tls-cert', server.cert, '--tls-key', server.key, '--tls-client-ca', ca];
  const broker = gridloom(['broker', '--port', grpc, '--http-port', probes[0], ...serving], { env });
  const manager = gridloom(['manager', '--port', rest, '--join-port', login, '--http-port', probes[1], ...serving], {
    env,
  });
  await Promise.all([broker, manager].map((service) => untilItSays(service, 'is ready')));
  const dialling = ['--tls-ca', ca, '--tls-cert', client.cert, '--tls-key', client.key, '--cache', scratch()];
  const engine = gridloom(
    ['engine', '--join', `127.0.0.1:${grpc}`, '--http-port', probes[2], '--join-timeout', '1m', ...dialling],
    { env },
  );
  await untilItSays(engine, 'is ready');
  const expiries = () => Promise.all(metrics.map((url) => metric(url, EXPIRY)));
  expect(await expiries()).toEqual([server, server, client].map(expiryOf));

  // Another authority's, so that nothing old can work. Halfway, the files do not match.
  const install = (from) => {
    for (const [source, target] of [
      [from.server, server],
      [from.client, client],
    ])
      for (const part of ['cert', 'key']) copyFileSync(source[part], target[part]);
    copyFileSync(from.ca, ca);
  };
  writeFileSync(server.key, 'half written');
  await untilItSays(broker, 'the last good one is served');
  const next = makeCertificates(undefined, 30);
  install(next);
  await until(async () => String(await expiries()) === String([next.server, next.server, next.client].map(expiryOf)));
  const grid = await clientOf({ manager: `https://127.0.0.1:${rest}`, token, tls: { ca, ...client } });
  expect(await (await openActing(grid)).map([1])).toEqual([1]);

  install(makeCertificates(undefined, 0));
  for (const url of metrics.slice(0, 2))
    await until(async () => (await readinessOf(url)) === 'its certificate has expired\n');
});

test('both SDKs ask for a new token when theirs ends, and a map goes on', async () => {
  const grid = await TestGrid.start();
  const [broker] = grid.connection.brokers;
  const [first, second] = [await grid.json('token', 'create', 'ann'), await grid.json('token', 'create', 'ann')];
  const [file, gate] = [fileWith('token', first.token), new Gate()];
  const session = await openActing(await clientOf({ broker, token: async () => readFileSync(file, 'utf8') }));
  const mapping = session.map([{ value: 1, gate: gate.path }]);
  const script = `import gridloom, os, pathlib
with gridloom.Executor(grid=gridloom.connect(broker="${broker}", token=pathlib.Path("${file}").read_text)) as pool:
    print(pool.submit(os.system, "${gate.wait}").result())`;
  const python = new Running(PYTHON, ['-c', script], { cwd: scratch() });
  await until(async () => (await grid.rest('GET', '/engines')).body.items[0].running === 2);
  writeFileSync(file, second.token);
  await grid.json('token', 'revoke', first.id);
  gate.open();
  expect([await mapping, await python.ended]).toMatchObject([[1], { code: 0, stdout: '0\n' }]);

  await grid.json('token', 'revoke', second.id);
  await expect(session.status()).rejects.toMatchObject({ code: 'unauthenticated' });
});
