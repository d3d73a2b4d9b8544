/** From the last release's image and chart to today's, under a program that was written for that release. */
import { writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, expect, test } from '@jest/globals';
import { cleanUp, ROOT, until } from '@gridloom/harness';
import { render } from '../deployment/chart.ts';
import { Cluster, sharing } from '../deployment/containers/cluster.ts';
import { Ledger } from '../support.ts';
import { releases } from './version.ts';

let cluster;
afterAll(async () => {
  await cluster?.close();
  await cleanUp();
});

async function load(grid, { module, ledger, end }) {
  const { existsSync } = await import('node:fs');
  const inputs = Array.from({ length: 40 }, (_, value) => ({ value, sleepMs: 20, ledger }));
  let tasks = 0;
  for (; !existsSync(end); tasks += inputs.length) {
    const session = await grid.openSession({ module, options: { maxRetries: 0 } });
    const values = await session.map(inputs);
    await session.close();
    if (values.some((value, at) => value !== at) || (await session.wait()).state !== 'succeeded')
      throw new Error('wrong');
  }
  return tasks;
}

test('the upgrade fails no task and no call, and repeats no task', async () => {
  const [release, ledger] = [releases.at(-1), new Ledger()];
  const values = { engineGroups: { default: { replicas: 2, ...sharing(dirname(ledger.path)) } } };
  const before = render(
    { ...values, image: { repository: 'released', tag: 'last' } },
    join(release.root, 'deploy/helm'),
  );
  cluster = new Cluster(before);
  await cluster.install();
  const location = {
    broker: cluster.address('grid-gridloom-broker', 'grpc'),
    token: cluster.secret('grid-gridloom', 'token'),
  };
  const end = `${ledger.path}.end`;
  const loading = release.program(location, load, {
    module: join(ROOT, 'test/fixtures/act.mjs'),
    ledger: ledger.path,
    end,
  });

  const goesOn = (from = ledger.lines.length) => until(() => ledger.lines.length > from + 100);
  const upgrade = async () => {
    await goesOn();
    // Helm keeps the secrets that it finds, and Kubernetes rolls all Deployments at once.
    cluster.objects = [...before.filter(({ kind }) => kind === 'Secret'), ...render(values)];
    const names = ['manager', 'broker', 'engine-default', 'redis'];
    const codes = await Promise.all(names.map((name) => cluster.restart(`grid-gridloom-${name}`)));
    await goesOn();
    return codes.flat();
  };
  const [tasks, codes] = await Promise.all([loading, upgrade().finally(() => writeFileSync(end, ''))]);
  expect([tasks, codes]).toEqual([ledger.lines.length, Array(7).fill(0)]);
  expect(cluster.pods.filter(({ container }) => container.image.startsWith('released'))).toEqual([]);
});
