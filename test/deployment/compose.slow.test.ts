/** The services of compose.yaml, each run by podman with the settings that the file gives it, on one network. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { cleanUp, gridloom, ROOT, untilItSays } from '@gridloom/harness';
import { Container } from './containers/container.ts';
import { Network } from './containers/network.ts';

const SECRETS = { GRIDLOOM_TOKEN: 'a', GRIDLOOM_ENGINE_TOKEN: 'b', POSTGRES_PASSWORD: 'c', REDIS_PASSWORD: 'd' };
const secret = (name) => SECRETS[name].repeat(48);

const text = readFileSync(join(ROOT, 'compose.yaml'), 'utf8');
const interpolated = text.replace(/\$\$|\$\{(\w+):\?\}/g, (_, name) => (name ? secret(name) : '$'));
const services = Object.entries(parse(interpolated, { merge: true }).services);

const containers = {};
const published = {};
let network;

beforeAll(async () => {
  network = new Network();
  const hosts = Object.fromEntries(services.map(([name]) => [name, network.addHost()]));
  const networksOf = (service) => service.networks ?? ['default'];
  for (const [name, service] of services) {
    for (const other of Object.keys(service.depends_on ?? {}))
      expect(await containers[other].ended).toMatchObject({ code: 0 });
    const peers = services.filter(([, other]) => networksOf(other).some((one) => networksOf(service).includes(one)));
    containers[name] = new Container(network, hosts[name], {
      image: service.build ? 'gridloom' : service.image,
      args: service.command ?? [],
      env: service.environment,
      names: Object.fromEntries(peers.map(([peer]) => [peer, hosts[peer].address])),
      flags: [
        ...(service.user ? [`--user=${service.user}`] : []),
        ...(service.cap_drop ?? []).map((capability) => `--cap-drop=${capability}`),
        ...(service.security_opt ?? []).map((option) => `--security-opt=${option.replace(':', '=')}`),
        ...(service.volumes ?? []).map((volume) => `--volume=${volume.split(':')[1]}`),
      ],
    });
    for (const [, outer, inner] of (service.ports ?? []).map((port) => port.split(':')))
      published[outer] = await network.publish(() => ({ host: hosts[name].address, port: Number(inner) }));
  }
  await untilItSays(containers.engine, 'the engine is ready', 180_000);
});
afterAll(async () => {
  await network?.close();
  await cleanUp();
});

test('the published ports run commands and serve REST', async () => {
  const env = { GRIDLOOM_BROKER: published[7702], GRIDLOOM_TOKEN: secret('GRIDLOOM_TOKEN') };
  const stdin = '#DISBATCH REPEAT 20 touch ~/file && echo ran\n';
  expect(await gridloom(['run', '-'], { env, stdin, cwd: '/' }).ended).toMatchObject({
    code: 0,
    stdout: 'ran\n'.repeat(20),
  });
  const headers = { authorization: `Bearer ${env.GRIDLOOM_TOKEN}` };
  const { items } = await (await fetch(`http://${published[7700]}/api/v1/sessions`, { headers })).json();
  expect(items).toMatchObject([{ state: 'succeeded' }]);
});

test('each service stops by itself within its grace period', async () => {
  for (const [name, { stop_grace_period: grace = '10s' }] of services.toReversed())
    expect({ name, ...(await containers[name].terminate(parseInt(grace))) }).toMatchObject({ name, code: 0 });
});
