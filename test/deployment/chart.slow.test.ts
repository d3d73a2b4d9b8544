/** What Helm makes of the chart, and what Compose is given. */
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { cleanUp, ROOT, scratch } from '@gridloom/harness';
import { CHART, containersOf, helm, podOf, render, unreadVariables, valuesFile } from './chart.ts';

afterAll(cleanUp);

const PACKAGES = {
  'gateway.networking.k8s.io': '@kubernetes-models/gateway-api',
  'keda.sh': '@kubernetes-models/keda',
  'monitoring.coreos.com': '@kubernetes-models/prometheus-operator',
};

async function validate(given) {
  // The models for Node 20 know this kind only by its version before v1.
  const object = given.kind === 'GRPCRoute' ? { ...given, apiVersion: `${given.apiVersion}alpha2` } : given;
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
  [{ gateway: { grpc: { enabled: true, host: 'grid.example' } } }, /needs parentRefs/],
  [{ engineDefaults: { resources: { limits: { memory: '2GB' } } } }, /2GB is no quantity/],
  [{ networkPolicy: { enabled: false, engineEgress: { enabled: true } } }, /needs networkPolicy.enabled/],
])('%j is refused', (values, cause) => {
  expect(() => render(values)).toThrow(cause);
});

const engineOf = (group) =>
  podOf(named(render({ engineGroups: { default: group } }), 'Deployment', 'grid-gridloom-engine-default')).spec;
const variablesOf = (objects, component) =>
  Object.fromEntries(
    podOf(named(objects, 'Deployment', `grid-gridloom-${component}`)).spec.containers[0].env.map(({ name, value }) => [
      name,
      value,
    ]),
  );

test.each([
  [{ requests: { cpu: '2500m', memory: '3Gi' } }, 2, 3072],
  [{ requests: { cpu: '100m', memory: '1Gi' }, limits: { memory: '2097152Ki' } }, 1, 2048],
  [{ limits: { cpu: 4, memory: 2 ** 31 } }, 4, 2048],
  [{ limits: { cpu: 1.5, memory: '1e9' } }, 1, 953],
])('with %j, an engine has %i cores and %i MiB, and asks for room for its cache', (resources, cores, memoryMb) => {
  const [{ args, resources: asked }] = engineOf({ resources, cacheSize: '3GiB' }).containers;
  expect(args).toEqual(expect.arrayContaining([`--property=cores=${cores}`, `--property=memoryMb=${memoryMb}`]));
  expect(asked).toEqual({ ...resources, requests: { ...resources.requests, 'ephemeral-storage': '3Gi' } });
});

test("a pod's grace covers its tasks and then its stop commands", () => {
  expect([0, 600].map((graceSeconds) => engineOf({ graceSeconds }).terminationGracePeriodSeconds)).toEqual([20, 1215]);
});

test("an HPA keeps a pod, and has another name than KEDA's", () => {
  const scaled = (kind) =>
    render({ engineGroups: { default: { autoscaling: { kind } } }, monitoring: { prometheusUrl: 'http://p' } });
  const { metadata, spec } = scaled('hpa').find(({ kind }) => kind === 'HorizontalPodAutoscaler');
  expect(spec.minReplicas).toBe(1);
  expect(
    scaled('keda').find(({ kind }) => kind === 'ScaledObject').spec.advanced.horizontalPodAutoscalerConfig.name,
  ).not.toBe(metadata.name);
});

test('every pod takes the ordinary values, and on OpenShift has no fixed user', async () => {
  const pod = {
    priorityClassName: 'high',
    runtimeClassName: 'gvisor',
    serviceAccountName: 'own',
    nodeSelector: { disk: 'ssd' },
    tolerations: [{ operator: 'Exists' }],
  };
  const common = {
    ...pod,
    podLabels: { team: 'risk', 'app.kubernetes.io/name': 'other' },
    podAnnotations: { a: 'b' },
    podSecurityContext: { supplementalGroups: [7] },
    securityContext: { readOnlyRootFilesystem: false },
  };
  const more = {
    ...common,
    extraContainers: [{ name: 'side', image: 'side' }],
    volumes: [{ name: 'v', emptyDir: {} }],
    volumeMounts: [{ name: 'v', mountPath: '/v' }],
  };
  const server = { ...more, serviceAnnotations: { c: 'd' } };
  const digest = `sha256:${'0'.repeat(64)}`;
  const objects = render({
    fixedUserIds: false,
    image: { digest },
    postgres: common,
    redis: common,
    manager: server,
    broker: server,
    engineDefaults: more,
  });
  for (const object of objects) await validate(object);
  const pods = objects
    .filter(({ kind }) => kind !== 'Pod')
    .map(podOf)
    .filter(Boolean);
  expect(pods).toHaveLength(5);
  for (const { metadata, spec } of pods) {
    expect(metadata).toMatchObject({
      labels: { team: 'risk', 'app.kubernetes.io/name': 'gridloom' },
      annotations: { a: 'b' },
    });
    expect(spec).toMatchObject({ ...pod, securityContext: { runAsNonRoot: true, supplementalGroups: [7] } });
    expect(spec.containers[0].securityContext).toMatchObject({
      readOnlyRootFilesystem: false,
      allowPrivilegeEscalation: false,
    });
  }
  const ours = pods.filter(({ spec }) => spec.containers[0].image === `gridloom:0.1.0@${digest}`);
  const hasAll = ({ spec: { containers, volumes } }) =>
    containers[1].name === 'side' &&
    [volumes, containers[0].volumeMounts].every((list) => list.some(({ name }) => name === 'v'));
  expect(ours.map(hasAll)).toEqual([true, true, true]);
  expect(JSON.stringify(objects)).not.toMatch(/"(runAsUser|runAsGroup|fsGroup)"/);
  expect(named(objects, 'Service', 'grid-gridloom-broker').metadata.annotations).toEqual({ c: 'd' });
  expect(named(objects, 'RoleBinding', 'grid-gridloom-manager').subjects).toMatchObject([{ name: 'own' }]);
});

test('an ingress and a route let in the API and every file of the dashboard, and the manager names the outer address', async () => {
  const both = (more) => ({
    rest: { enabled: true, host: 'grid.example', ...more },
    grpc: { enabled: true, host: 'grpc.example', ...more },
  });
  const [ingress, gateway] = [
    render({ ingress: both({ tlsSecret: 's' }) }),
    render({ gateway: both({ parentRefs: [{ name: 'edge' }] }) }),
  ];
  for (const object of [...ingress, ...gateway]) await validate(object);
  const paths = [
    '/api',
    '/',
    '/sign-in',
    ...readdirSync(join(ROOT, 'dist/lib/dashboard')).map((name) => `/${name}`),
  ].sort();
  expect(
    named(ingress, 'Ingress', 'grid-gridloom-rest')
      .spec.rules[0].http.paths.map(({ path }) => path)
      .sort(),
  ).toEqual(paths);
  expect(
    named(gateway, 'HTTPRoute', 'grid-gridloom-rest')
      .spec.rules[0].matches.map(({ path }) => path.value)
      .sort(),
  ).toEqual(paths);
  expect(
    named(ingress, 'Ingress', 'grid-gridloom-grpc').metadata.annotations['nginx.ingress.kubernetes.io/proxy-body-size'],
  ).toBe('0');
  for (const objects of [ingress, gateway])
    expect(variablesOf(objects, 'manager')).toMatchObject({
      GRIDLOOM_PUBLIC_BROKERS: 'grpc.example:443',
      GRIDLOOM_PRIVATE_NAME: 'grid-gridloom-manager',
    });
});

test('engines may be kept to the grid, DNS and what is named', async () => {
  const rule = { to: [{ ipBlock: { cidr: '192.0.2.0/24' } }] };
  const policy = named(
    render({ networkPolicy: { engineEgress: { enabled: true, rules: [rule] } } }),
    'NetworkPolicy',
    'grid-gridloom-engine-egress',
  );
  await validate(policy);
  expect(policy.spec.egress).toMatchObject([{ ports: [{ port: 7701 }, { port: 7702 }] }, {}, rule]);
});

test('a bucket needs no keys', () => {
  const names = Object.keys(variablesOf(render({ blobs: { url: 'https://objects.example/grid' } }), 'broker'));
  expect(names.filter((name) => name.includes('BLOB'))).toEqual(['GRIDLOOM_BLOB_URL']);
});

test('it works as a subchart with a condition', () => {
  const parent = scratch();
  cpSync(CHART, join(parent, 'charts/gridloom'), { recursive: true });
  const dependencies = [{ name: 'gridloom', version: '*', condition: 'gridloom.enabled' }];
  writeFileSync(
    join(parent, 'Chart.yaml'),
    JSON.stringify({ apiVersion: 'v2', name: 'desk', version: '1.0.0', dependencies }),
  );
  const withIt = (enabled) => helm('template', 'grid', parent, '--set', `gridloom.enabled=${enabled},global.site=a`);
  expect([true, false].map((enabled) => withIt(enabled).includes('grid-gridloom-broker'))).toEqual([true, false]);
});

test('the Compose file gives its servers and engines only what they read', () => {
  const { services } = parse(readFileSync(join(ROOT, 'compose.yaml'), 'utf8'), { merge: true });
  for (const { command, environment } of [services.manager, services.broker, services.engine])
    expect(unreadVariables({ args: command, env: Object.keys(environment).map((name) => ({ name })) })).toEqual([]);
});
