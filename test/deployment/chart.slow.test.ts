/** What Helm makes of the chart, and what Compose is given. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { cleanUp, ROOT } from '@gridloom/harness';
import { CHART, containersOf, helm, podOf, render, unreadVariables, valuesFile } from './chart.ts';

afterAll(cleanUp);

const PACKAGES = {
  'keda.sh': '@kubernetes-models/keda',
  'monitoring.coreos.com': '@kubernetes-models/prometheus-operator',
};

async function validate(object) {
  const models = PACKAGES[object.apiVersion.split('/')[0]] ?? 'kubernetes-models';
  const { [object.kind]: Model } = await import(`${models}/${object.apiVersion}/${object.kind}`);
  new Model(object).validate();
}

const named = (objects, kind, name) => objects.find((object) => object.kind === kind && object.metadata.name === name);

describe.each([
  ['default', {}],
  ['production', 'production'],
  ['autoscaled', 'autoscaled'],
])('with %s values', (_, values) => {
  let objects, pods;
  beforeAll(() => {
    objects = render(values);
    pods = objects.map(podOf).filter(Boolean);
  });

  test('the chart passes a strict lint', () => {
    expect(helm('lint', '--strict', CHART, '--values', valuesFile(values))).toContain('0 chart(s) failed');
  });

  test('every object fits its schema', async () => {
    expect(objects.length).toBeGreaterThan(15);
    for (const object of objects) await validate(object);
    const broken = structuredClone(named(objects, 'Deployment', 'grid-gridloom-broker'));
    broken.spec.replicas = 'two';
    await expect(validate(broken)).rejects.toThrow(/replicas/);
  });

  test('every pod is restricted', () => {
    for (const pod of pods) {
      expect(pod.spec.securityContext).toMatchObject({
        runAsNonRoot: true,
        seccompProfile: { type: 'RuntimeDefault' },
      });
      for (const { securityContext } of containersOf(pod)) {
        expect(securityContext).toEqual({
          allowPrivilegeEscalation: false,
          readOnlyRootFilesystem: true,
          capabilities: { drop: ['ALL'] },
        });
      }
    }
  });

  test('every variable is one that its command reads', () => {
    const ours = pods.flatMap(containersOf).filter(({ image, command }) => image.includes('gridloom') && !command);
    expect(ours.length).toBeGreaterThan(5);
    expect(ours.flatMap(unreadVariables)).toEqual([]);
  });

  test('engines get no secret but their own token and certificate', () => {
    const engines = pods.filter(({ spec }) => spec.containers[0].name === 'engine');
    expect(engines).not.toEqual([]);
    for (const { spec } of engines) {
      expect(spec.containers[0].env.flatMap(({ valueFrom }) => valueFrom?.secretKeyRef?.key ?? [])).toEqual([
        'engineToken',
      ]);
      for (const { secret } of spec.volumes.filter((volume) => volume.secret?.secretName === 'gridloom-tls'))
        expect(secret.items).toEqual([{ key: 'ca.crt', path: 'ca.crt' }]);
    }
  });
});

test('an autoscaled group leaves its count to the autoscaler, which asks for that group alone', () => {
  const objects = render('autoscaled');
  expect(named(objects, 'Deployment', 'grid-gridloom-engine-spot').spec).not.toHaveProperty('replicas');
  expect(named(objects, 'ScaledObject', 'grid-gridloom-engine-spot').spec).toMatchObject({
    minReplicaCount: 0,
    triggers: [{ metadata: { threshold: '8', query: expect.stringMatching(/gridloom_slots_wanted.*group="spot"/) } }],
  });
});

test.each([
  [{}, ['gridloom-home']],
  [{ writableHome: false }, []],
  [{ volumeMounts: [{ name: 'own', mountPath: '/home/node/' }] }, ['own']],
  [{ volumeMounts: [{ name: 'keys', mountPath: '/home/node/.ssh' }] }, ['gridloom-home', 'keys']],
])('a group with %j has %j in its home', (group, names) => {
  const { spec } = podOf(
    named(render({ engineGroups: { default: group } }), 'Deployment', 'grid-gridloom-engine-default'),
  );
  const mounts = spec.containers[0].volumeMounts.filter(({ mountPath }) => mountPath.startsWith('/home'));
  expect(mounts.map(({ name }) => name)).toEqual(names);
  expect('initContainers' in spec).toBe(names.includes('gridloom-home'));
});

test.each([
  [{}, '/var/lib/gridloom/blobs'],
  [{ url: 'file:///mnt/blobs' }, '/mnt/blobs'],
])(
  'with a claim for blobs and %j, managers and brokers have it at %s, and engines do not',
  async (blobs, mountPath) => {
    const objects = render({ blobs: { ...blobs, existingClaim: 'shared' } });
    const volume = { name: 'gridloom-blobs', persistentVolumeClaim: { claimName: 'shared' } };
    for (const component of ['manager', 'broker']) {
      const deployment = named(objects, 'Deployment', `grid-gridloom-${component}`);
      await validate(deployment);
      const { volumes, containers } = podOf(deployment).spec;
      expect(volumes).toContainEqual(volume);
      expect(containers[0].volumeMounts).toContainEqual({ name: volume.name, mountPath });
      expect(containers[0].env.filter(({ name }) => name.includes('BLOB'))).toEqual([
        { name: 'GRIDLOOM_BLOB_URL', value: `file://${mountPath}` },
      ]);
    }
    expect(podOf(named(objects, 'Deployment', 'grid-gridloom-engine-default')).spec.volumes).not.toContainEqual(volume);
  },
);

test.each([
  [{ blobs: { url: 'file:///blobs' } }, /needs blobs.existingClaim/],
  [{ blobs: { url: 'https://objects.example/grid', existingClaim: 'shared' } }, /a bucket takes none/],
  [{ blobs: { existingClaim: 'shared', region: 'eu-west-1' } }, /takes no blobs.region/],
  [{ broker: { replica: 3 } }, /replica/],
  [{ engineGroups: { spot: { slots: 0 } } }, /slots/],
  [{ engineGroups: { spot: { autoscaling: { kind: 'keda' } } } }, /prometheusUrl/],
  [{ tls: { clientSecret: 'engines' } }, /needs tls.existingSecret/],
  [{ ingress: { rest: { enabled: true } } }, /needs a host/],
])('%j is refused', (values, cause) => {
  expect(() => render(values)).toThrow(cause);
});

test('the Compose file gives its servers and engines only what they read', () => {
  const { services } = parse(readFileSync(join(ROOT, 'compose.yaml'), 'utf8'), { merge: true });
  for (const { command, environment } of [services.manager, services.broker, services.engine])
    expect(unreadVariables({ args: command, env: Object.keys(environment).map((name) => ({ name })) })).toEqual([]);
});
