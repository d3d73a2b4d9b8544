/** What needs an API server, against a stand-in that answers only what is asked of it here. */
import { once } from 'node:events';
import { copyFileSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { afterAll, expect, test } from '@jest/globals';
import { parseAllDocuments } from 'yaml';
import { freePort, gridloom, Running, scratch, TestGrid, until, untilItSays } from '@gridloom/harness';
import { CHART, render, valuesFile } from '../deployment/chart.ts';
import { makeCertificates } from '../servers/certificates.ts';
import { startReceiver } from '../servers/receiver.ts';
import { fileWith, Gate } from '../support.ts';
import { clientOf, closeAll, openActing } from './support.ts';

afterAll(closeAll);

test("the manager marks a busy engine's pod as dearer than an idle one's, until it is idle too", async () => {
  const [{ ca, server }, account, costs] = [makeCertificates(), scratch(), {}];
  const api = createServer(
    { cert: readFileSync(server.cert), key: readFileSync(server.key) },
    async (request, response) => {
      const { metadata } = JSON.parse(await text(request));
      if (request.method !== 'PATCH' || request.headers.authorization !== 'Bearer of-the-pod')
        return response.writeHead(403).end();
      costs[request.url.replace('/api/v1/namespaces/grids/pods/', '')] =
        metadata.annotations['controller.kubernetes.io/pod-deletion-cost'];
      response.setHeader('connection', 'close').end('{}');
    },
  );
  await once(api.listen(0, '127.0.0.1').unref(), 'listening');
  copyFileSync(ca, join(account, 'ca.crt'));
  for (const [name, content] of Object.entries({ token: 'of-the-pod', namespace: 'grids' }))
    writeFileSync(join(account, name), content);

  const grid = await TestGrid.start();
  const env = {
    DATABASE_URL: grid.databaseUrl,
    GRIDLOOM_TOKEN: grid.connection.token,
    KUBERNETES_SERVICE_HOST: '127.0.0.1',
    KUBERNETES_SERVICE_PORT: String(api.address().port),
  };
  gridloom(['manager', '--port', 0, '--engine-pods', 'pod-', '--service-account', account], { env });
  await Promise.all(['busy', 'idle'].map((pool) => grid.addEngine(`pod-${pool}`, { pool })));
  const [gate, session] = [new Gate(), await openActing(await clientOf({ data: grid.data }), { pool: 'busy' })];
  await session.submit([{ gate: gate.path }]);
  await until(() => costs['pod-busy'] > 0 && 'pod-idle' in costs);
  gate.open();
  await until(() => costs['pod-busy'] === '0');
  expect(costs).toEqual({ 'pod-busy': '0', 'pod-idle': '0' });
});

test.each([
  ['keda', 7, 7],
  ['keda', 0, 0],
  ['hpa', 0, 1],
])('a group that moves to %s with %i pods is given %i', async (kind, replicas, expected) => {
  const given = { engineGroups: { default: { autoscaling: { kind } } }, monitoring: { prometheusUrl: 'http://p' } };
  const kinds = {};
  for (const object of render(given)) (kinds[object.apiVersion] ??= new Set()).add(object.kind);
  const lists = Object.entries(kinds).map(([groupVersion, own]) => [
    groupVersion === 'v1' ? '/api/v1' : `/apis/${groupVersion}`,
    {
      groupVersion,
      resources: [...own].map((each) => ({ name: `${each.toLowerCase()}s`, kind: each, namespaced: true })),
    },
  ]);
  const groups = Object.keys(kinds)
    .map((groupVersion) => [groupVersion, ...groupVersion.split('/')])
    .flatMap(([groupVersion, name, version]) => (version ? { name, versions: [{ groupVersion, version }] } : []));
  const answers = {
    '/version': { major: '1', minor: '33', gitVersion: 'v1.33.0' },
    '/api': { kind: 'APIVersions', versions: ['v1'] },
    '/apis': { kind: 'APIGroupList', groups },
    ...Object.fromEntries(lists),
    '/apis/apps/v1/namespaces/grids/deployments/grid-gridloom-engine-default': {
      apiVersion: 'apps/v1',
      kind: 'Deployment',
      spec: { replicas },
    },
  };
  const { url } = await startReceiver((request) => {
    const body = answers[request.url.split('?')[0]];
    return body ? { body } : { status: 404, body: { kind: 'Status', apiVersion: 'v1', reason: 'NotFound', code: 404 } };
  });
  const config = {
    'current-context': 'c',
    contexts: [{ name: 'c', context: { cluster: 'c' } }],
    clusters: [{ name: 'c', cluster: { server: url } }],
  };
  const args = [
    'template',
    'grid',
    CHART,
    '-n',
    'grids',
    '-f',
    valuesFile(given),
    '--dry-run=server',
    '--disable-openapi-validation',
    '--take-ownership',
    '--kubeconfig',
    fileWith('config', config),
  ];
  const { stdout, stderr } = await new Running('helm', args, { env: { HOME: scratch() } }).ended;
  const engines = parseAllDocuments(stdout)
    .map((each) => each.toJS())
    .find((each) => each?.kind === 'Deployment' && each.metadata.name.includes('engine'));
  expect(engines?.spec.replicas ?? stderr).toBe(expected);
});

test('a grid works on IPv6', async () => {
  const grid = await TestGrid.start({ engines: 0 });
  const [{ token }, port] = [grid.connection, await freePort()];
  const broker = gridloom(['broker', '--host', '::1', '--port', port], {
    env: { DATABASE_URL: grid.databaseUrl, GRIDLOOM_TOKEN: token },
  });
  await untilItSays(broker, `"address":"[::1]:${port}"`);
  await grid.addEngine('six', { join: `[::1]:${port}`, env: { GRIDLOOM_HOST: '::1' } });
  expect(await (await openActing(await clientOf({ broker: `[::1]:${port}`, token }))).map([6])).toEqual([6]);
});
