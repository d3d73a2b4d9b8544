/**
 * Plays Kubernetes for rendered manifests. A pod is local processes with a loopback address of their own, a Service is a
 * proxy to the ready ones, and a volume is a folder. Only Postgres's image is stood in for, by the embedded server.
 */
import { execFile } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { promisify } from 'node:util';
import pg from 'pg';
import { Running, scratch, until } from '@gridloom/harness';
import { EmbeddedPostgres } from '@gridloom/postgres';
import { range } from '../../support.ts';
import { podOf, unreadVariables } from './chart.ts';

const portOf = ({ ports }, port) => ports.find(({ name }) => name === port)?.containerPort ?? port;

async function passes({ httpGet, tcpSocket }, container, ip) {
  if (httpGet) return (await fetch(`http://${ip}:${portOf(container, httpGet.port)}${httpGet.path}`)).ok;
  const socket = connect(portOf(container, tcpSocket.port), ip);
  await once(socket, 'connect');
  return socket.destroy();
}

export class Cluster {
  pods = [];
  #network = `127.${randomInt(1, 255)}.${randomInt(256)}`;
  #addresses = 0;
  #services = new Map();
  #closers = [];

  constructor(objects, image) {
    this.objects = objects;
    this.image = image;
  }

  find(kind, name) {
    const found = this.objects.find((object) => object.kind === kind && object.metadata.name === name);
    if (!found) throw new Error(`there is no ${kind} ${name}`);
    return found;
  }

  secret(name, key) {
    return Buffer.from(this.find('Secret', name).data[key], 'base64').toString();
  }

  address(service, port) {
    return `${this.#services.get(service)}:${this.find('Service', service).spec.ports.find(({ name }) => name === port).port}`;
  }

  /** Everything starts at once, as in a first install. */
  async install() {
    for (const service of this.objects.filter(({ kind }) => kind === 'Service')) await this.#serve(service);
    const workloads = this.objects.filter(({ kind }) => kind === 'Deployment' || kind === 'StatefulSet');
    await Promise.all(workloads.flatMap((owner) => range(owner.spec.replicas).map(() => this.start(owner))));
  }

  /** Resolves once the pod passes all its probes. */
  async start(owner, patienceMs = 180_000) {
    const pod = this.#newPod(owner);
    const { container, ip } = pod;
    for (const init of podOf(owner).spec.initContainers ?? []) {
      const { code, stderr } = await this.#launch(pod, init).ended;
      if (code !== 0) throw new Error(`${init.name} of ${pod.name} failed: ${stderr}`);
    }
    if (container.name === 'postgres') await this.#standInForPostgres(pod);
    else {
      pod.process = this.#launch(pod, container);
      for (const probe of [container.startupProbe, container.readinessProbe, container.livenessProbe].filter(Boolean)) {
        await until(() => !pod.process.alive || passes(probe, container, ip), patienceMs).catch(() => {
          throw new Error(`${pod.name} fails its probe: ${pod.process.stderr}`);
        });
      }
      if (!pod.process.alive) throw new Error(`${pod.name} ended: ${(await pod.process.ended).stderr}`);
    }
    this.pods.push(pod);
    return pod;
  }

  /** Runs a bare Pod to its end. */
  run(object) {
    const pod = this.#newPod(object);
    return this.#launch(pod, pod.container).ended;
  }

  async delete(pod) {
    this.pods = this.pods.filter((other) => other !== pod);
    const [program, ...args] = pod.container.lifecycle?.preStop.exec.command ?? ['true'];
    await promisify(execFile)(program, args);
    const graceMs = 1000 * (podOf(pod.owner).spec.terminationGracePeriodSeconds ?? 30);
    const kill = setTimeout(() => pod.process.signal('SIGKILL'), graceMs);
    return pod.process.stop().finally(() => clearTimeout(kill));
  }

  /** Replaces a Deployment's pods one by one, and gives the exit codes of the old ones. */
  async restart(name) {
    const owner = this.find('Deployment', name);
    const recreate = owner.spec.strategy?.type === 'Recreate';
    const codes = [];
    for (const pod of this.pods.filter((other) => other.owner === owner)) {
      if (!recreate) await this.start(owner);
      codes.push((await this.delete(pod)).code);
      if (recreate) await this.start(owner);
    }
    return codes;
  }

  async close() {
    for (const close of this.#closers.splice(0).reverse()) await close();
  }

  #newPod(owner) {
    const ip = `${this.#network}.${++this.#addresses}`;
    return { owner, ip, name: `${owner.metadata.name}-${this.#addresses}`, container: podOf(owner).spec.containers[0] };
  }

  async #proxy(ip, port, pick) {
    const sockets = new Set();
    const server = createServer({ noDelay: true }, (client) => {
      const target = pick();
      if (!target) return client.resetAndDestroy();
      const upstream = connect({ ...target, noDelay: true });
      client.pipe(upstream).pipe(client);
      for (const socket of [client, upstream]) {
        sockets.add(socket);
        socket.on('error', () => [client, upstream].forEach((end) => end.destroy()));
      }
    });
    await once(server.listen(port, ip), 'listening');
    this.#closers.push(() => [server.close(), sockets.forEach((socket) => socket.destroy())]);
  }

  async #serve({ metadata, spec }) {
    const ip = `${this.#network}.${++this.#addresses}`;
    this.#services.set(metadata.name, ip);
    const selected = ({ owner }) =>
      Object.entries(spec.selector).every(([key, value]) => podOf(owner).metadata.labels[key] === value);
    let turn = 0;
    for (const { port, targetPort } of spec.ports) {
      await this.#proxy(ip, port, () => {
        const ready = this.pods.filter(selected);
        const pod = ready[turn++ % ready.length];
        return pod && { host: pod.ip, port: portOf(pod.container, targetPort) };
      });
    }
  }

  async #standInForPostgres(pod) {
    const { POSTGRES_USER, POSTGRES_PASSWORD, POSTGRES_DB } = this.#environment(pod, pod.container);
    const postgres = new EmbeddedPostgres(scratch(), POSTGRES_PASSWORD);
    await postgres.start();
    this.#closers.push(() => postgres.stop());
    const url = Object.assign(new URL(postgres.url), { username: POSTGRES_USER });
    const client = new pg.Client(url.href);
    await client.connect();
    await client.query(`CREATE DATABASE ${client.escapeIdentifier(POSTGRES_DB)}`).finally(() => client.end());
    await this.#proxy(pod.ip, 5432, () => ({ host: url.hostname, port: Number(url.port) }));
  }

  #environment(pod, container) {
    const env = {};
    for (const { name, value, valueFrom: { secretKeyRef, fieldRef } = {} } of container.env) {
      if (secretKeyRef) env[name] = this.secret(secretKeyRef.name, secretKeyRef.key);
      else if (fieldRef) env[name] = { 'metadata.name': pod.name, 'status.podIP': pod.ip }[fieldRef.fieldPath];
      else env[name] = expand(value, env);
    }
    return env;
  }

  #volume({ spec }, name) {
    const { secret, configMap } = spec.volumes.find((volume) => volume.name === name);
    const folder = scratch();
    for (const [key, text] of Object.entries(configMap ? this.find('ConfigMap', configMap.name).data : {}))
      writeFileSync(join(folder, key), text);
    const keys = secret ? Object.keys(this.find('Secret', secret.secretName).data) : [];
    for (const { key, path } of secret?.items ?? keys.map((key) => ({ key, path: key })))
      writeFileSync(join(folder, path), this.secret(secret.secretName, key));
    return folder;
  }

  #launch(pod, container) {
    const { command, args = [], volumeMounts = [] } = container;
    const [unread] = command ? [] : unreadVariables(container);
    if (unread) throw new Error(`${container.name} does not read ${unread}`);

    const paths = volumeMounts.map(({ name, mountPath }) => [mountPath, this.#volume(podOf(pod.owner), name)]);
    paths.push(['/app', join(this.image.root, 'app')]);
    const localise = (text) => {
      const [path, folder] = paths.find(([path]) => `${text}/`.startsWith(`${path}/`)) ?? ['', ''];
      return (folder + text.slice(path.length))
        .replaceAll('0.0.0.0', pod.ip)
        .replace(/[\w-]+(?=:\d+(\/|$))/g, (host) => this.#services.get(host) ?? host);
    };
    const env = { ...(command ? {} : this.image.env), TMPDIR: '/tmp', ...this.#environment(pod, container) };
    const words = [...(command ?? this.image.entrypoint), ...args].map((word) => localise(expand(word, env)));
    const running = new Running(words[0], words.slice(1), {
      cwd: localise(this.image.workdir),
      env: Object.fromEntries(Object.entries(env).map(([name, value]) => [name, localise(value)])),
    });
    this.#closers.push(() => running.stop());
    return running;
  }
}

/** Kubernetes's `$(NAME)`, and `$$` for a dollar. */
function expand(text, env) {
  return text.replace(/\$\$|\$\((\w+)\)/g, (whole, name) => (name ? (env[name] ?? whole) : '$'));
}
