/** The rendered chart, whose pods run as containers of the real image. */
import { readFileSync } from 'node:fs';
import { get } from 'node:https';
import { dirname } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { connect } from 'gridloom';
import { cleanUp, until } from '@gridloom/harness';
import { collect, fixture, Ledger, range } from '../support.ts';
import { makeCertificates } from '../servers/certificates.ts';
import { render } from './chart.ts';
import { Cluster, sharing } from './containers/cluster.ts';
import { podman } from './containers/podman.mjs';

const clusters = [];
afterAll(cleanUp);

async function expectHelmTestToPass(cluster) {
  const { code, stdout, stderr } = await cluster.run(cluster.find('Pod', 'grid-gridloom-test'));
  expect({ code, stderr }).toMatchObject({ code: 0 });
  expect(stdout.match(/task \d+ ran on grid-gridloom-engine-/g)).toHaveLength(20);
}

describe('an install with built-in stores', () => {
  const properties = { site: 'a b,c=$(HOME)', rack: 7 };
  const ledger = new Ledger();
  let cluster, grid;
  beforeAll(async () => {
    const group = { replicas: 2, tier: 1, properties, ...sharing(dirname(ledger.path)) };
    cluster = new Cluster(render({ engineGroups: { default: group } }));
    clusters.push(cluster);
    await cluster.install();
    grid = await connect({
      broker: cluster.address('grid-gridloom-broker', 'grpc'),
      token: cluster.secret('grid-gridloom', 'token'),
    });
  });
  afterAll(async () => {
    await grid?.close();
    await cluster.close();
  });

  test("passes the chart's own test", () => expectHelmTestToPass(cluster));

  test('gives engines and pools what the values say', async () => {
    const engine = { properties: { ...properties, group: 'default', tier: 1 } };
    expect(await grid.engines()).toMatchObject([engine, engine]);
    const response = await fetch(`http://${cluster.address('grid-gridloom-manager', 'rest')}/api/v1/pools/default`, {
      headers: { authorization: `Bearer ${cluster.secret('grid-gridloom', 'token')}` },
    });
    expect(JSON.stringify(await response.json())).toMatch(/tier=1.*"maxEngines":2|"maxEngines":2.*tier=1/);
  });

  test.each([
    ['a variable', 'GRIDLOOM_SLOTS', 'GRIDLOOM_SLOT', /does not read GRIDLOOM_SLOT/],
    ['the port of its probes', '"containerPort":7710', '"containerPort":7711', /fails its probe/],
    ['the port that it dials', 'manager:7701', 'manager:7700', /fails its probe/],
  ])('an engine with a mistake in %s does not pass', async (_, right, wrong, cause) => {
    const text = JSON.stringify(cluster.find('Deployment', 'grid-gridloom-engine-default'));
    const mistaken = text
      .replace(right, wrong)
      .replace('"GRIDLOOM_POOL","value":"default"', '"GRIDLOOM_POOL","value":"other"');
    await expect(cluster.start(JSON.parse(mistaken), 8000)).rejects.toThrow(cause);
  });

  test('a rolling restart of every service under load fails no task and no call, and repeats no task', async () => {
    const inputs = range(40).map((value) => ({ value, sleepMs: 20, ledger: ledger.path }));
    let restarting = true;
    let sessions = 0;
    const load = async () => {
      while (restarting) {
        const session = await grid.openSession({ module: fixture('act.mjs'), options: { maxRetries: 0 } });
        expect(await session.map(inputs)).toEqual(range(40));
        await session.close();
        expect(await session.wait()).toMatchObject({ state: 'succeeded' });
        sessions++;
      }
    };
    const restart = async () => {
      for (const name of ['manager', 'broker', 'engine-default', 'redis']) {
        const before = sessions;
        expect(await cluster.restart(`grid-gridloom-${name}`)).toEqual(name === 'redis' ? [0] : [0, 0]);
        await until(() => sessions > before + 2);
      }
    };
    await Promise.all([load(), load(), restart().finally(() => (restarting = false))]);
    expect(ledger.lines).toHaveLength(sessions * inputs.length);
  });

  test("Postgres's next pod finds the sessions on its volume, and the grid goes on", async () => {
    const before = await collect(grid.sessions());
    expect(await cluster.restart('grid-gridloom-postgres')).toEqual([0]);
    expect(await collect(grid.sessions())).toEqual(before);
    await expectHelmTestToPass(cluster);
  });

  test('no pod has logged a secret', () => {
    const logs = cluster.containers.map(({ stdout, stderr }) => stdout + stderr).join();
    expect(logs).toContain('the engine is ready');
    for (const key of Object.keys(cluster.find('Secret', 'grid-gridloom').data))
      expect(logs).not.toContain(cluster.secret('grid-gridloom', key));
  });
});

describe('an install with mutual TLS and no Redis', () => {
  const { ca, server, client } = makeCertificates('DNS:grid-gridloom-broker');
  const secret = (name, files) => ({
    kind: 'Secret',
    metadata: { name },
    data: Object.fromEntries(Object.entries(files).map(([key, path]) => [key, readFileSync(path, 'base64')])),
  });
  let cluster;
  beforeAll(() => {
    const objects = render({
      tls: { existingSecret: 'server', clientSecret: 'client' },
      redis: { enabled: false },
      manager: { replicas: 1 },
      broker: { replicas: 1 },
    });
    objects.push(secret('server', { 'tls.crt': server.cert, 'tls.key': server.key, 'ca.crt': ca }));
    objects.push(secret('client', { 'tls.crt': client.cert, 'tls.key': client.key }));
    cluster = new Cluster(objects);
    clusters.push(cluster);
    return cluster.install();
  });
  afterAll(() => cluster.close());

  test("passes the chart's own test", () => expectHelmTestToPass(cluster));

  test('serves REST over TLS only', async () => {
    const address = cluster.address('grid-gridloom-manager', 'rest');
    const options = { ca: readFileSync(ca), servername: 'grid-gridloom-broker', agent: false };
    const response = await new Promise((resolve, reject) =>
      get(`https://${address}/api/v1/sessions`, options, resolve).on('error', reject),
    );
    expect(response.resume().statusCode).toBe(401);
    await expect(fetch(`http://${address}/api/v1/sessions`)).rejects.toThrow();
  });
});

test('no container, namespace or mount is left', async () => {
  for (const { network, containers } of clusters) {
    expect(containers.filter(({ alive }) => alive)).toEqual([]);
    expect(await podman('ps', '--all', '--quiet', `--filter=label=network=${network.name}`)).toBe('');
    expect(readFileSync('/proc/mounts', 'utf8')).not.toContain(network.name);
  }
});
