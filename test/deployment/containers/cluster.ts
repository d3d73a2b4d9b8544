/**
 * Plays the kubelet for rendered manifests. A pod is a network namespace in which podman runs its containers as their
 * security settings say. A Service is an address that passes connections to the ready pods, and a volume is a folder.
 */
import { chmodSync, chownSync, writeFileSync } from 'node:fs';
import { get } from 'node:http';
import { join } from 'node:path';
import { scratch, until } from '@gridloom/harness';
import { range } from '../../support.ts';
import { podOf, unreadVariables } from '../chart.ts';
import { Container } from './container.ts';
import { Network } from './network.ts';
import { podman } from './podman.mjs';

const portOf = ({ ports }, port) => ports.find(({ name }) => name === port)?.containerPort ?? port;

/** Kubernetes's `$(NAME)`, and `$$` for a dollar. */
function expand(text, env) {
  return text.replace(/\$\$|\$\((\w+)\)/g, (whole, name) => (name ? (env[name] ?? whole) : '$'));
}

function securityFlags(pod, { securityContext: own }) {
  const { runAsUser, runAsGroup, fsGroup } = pod.securityContext;
  return [
    `--user=${runAsUser}:${runAsGroup}`,
    `--group-add=${fsGroup}`,
    `--read-only=${own.readOnlyRootFilesystem}`,
    ...own.capabilities.drop.map((name) => `--cap-drop=${name}`),
    ...(own.allowPrivilegeEscalation ? [] : ['--security-opt=no-new-privileges']),
  ];
}

/** The values by which a group of engines has a folder of this machine, at the same path. */
export function sharing(path) {
  chmodSync(path, 0o777);
  return { volumes: [{ name: 'shared', hostPath: { path } }], volumeMounts: [{ name: 'shared', mountPath: path }] };
}

export class Cluster {
  /** Those that are ready. */
  pods = [];
  /** All that it has started. */
  containers = [];
  network = new Network();
  #names = {};
  #published = new Map();
  #claims = new Map();
  #count = 0;

  constructor(objects) {
    this.objects = objects;
  }

  find(kind, name) {
    const found = this.objects.find((object) => object.kind === kind && object.metadata.name === name);
    if (!found) throw new Error(`there is no ${kind} ${name}`);
    return found;
  }

  secret(name, key) {
    return Buffer.from(this.find('Secret', name).data[key], 'base64').toString();
  }

  /** Where the test reaches a Service's port, on loopback. */
  address(service, port) {
    return this.#published.get(`${service} ${port}`);
  }

  podsOf(name) {
    return this.pods.filter(({ owner }) => owner.metadata.name === name);
  }

  /** Everything starts at once, as in a first install. */
  async install() {
    for (const service of this.objects.filter(({ kind }) => kind === 'Service')) await this.#serve(service);
    const workloads = this.objects.filter(({ kind }) => kind === 'Deployment' || kind === 'StatefulSet');
    await Promise.all(workloads.flatMap((owner) => range(owner.spec.replicas).map(() => this.start(owner))));
  }

  /** Resolves once the pod passes all its probes. */
  async start(owner, patienceMs) {
    const pod = this.#newPod(owner);
    for (const init of pod.spec.initContainers ?? []) {
      const { code, stderr } = await this.#launch(pod, init).ended;
      if (code !== 0) throw new Error(`${init.name} of ${pod.name} failed: ${stderr}`);
    }
    await this.#runMain(pod, patienceMs);
    this.pods.push(pod);
    return pod;
  }

  /** Kills a pod's container, and starts it again with the same volumes. */
  async crash(pod) {
    await podman('kill', pod.running.name);
    await pod.running.ended;
    await this.#runMain(pod);
  }

  /** Runs a bare Pod to its end. */
  run(object) {
    const pod = this.#newPod(object);
    return this.#launch(pod, pod.container).ended;
  }

  async delete(pod) {
    this.pods = this.pods.filter((other) => other !== pod);
    const hook = pod.container.lifecycle?.preStop.exec.command;
    if (hook) await pod.running.exec(...hook);
    return pod.running.terminate(pod.spec.terminationGracePeriodSeconds ?? 30);
  }

  /** Replaces a workload's pods one by one, and gives the exit codes of the old ones. */
  async restart(name) {
    const codes = [];
    for (const pod of this.podsOf(name)) {
      // After an upgrade, it is not the one that the pod came from.
      const owner = this.find(pod.owner.kind, name);
      const recreate = owner.kind === 'StatefulSet' || owner.spec.strategy?.type === 'Recreate';
      if (!recreate) await this.start(owner);
      codes.push((await this.delete(pod)).code);
      if (recreate) await this.start(owner);
    }
    return codes;
  }

  async close() {
    await this.network.close();
    await Promise.all(this.containers.map(({ ended }) => ended));
  }

  async #runMain(pod, patienceMs = 180_000) {
    const { startupProbe, readinessProbe, livenessProbe } = pod.container;
    const running = (pod.running = this.#launch(pod, pod.container));
    for (const probe of [startupProbe, readinessProbe, livenessProbe].filter(Boolean)) {
      await until(() => !running.alive || this.#passes(pod, probe), patienceMs).catch(async () => {
        throw new Error(`${pod.name} fails its probe: ${(await running.terminate(0)).stderr}`);
      });
    }
    if (!running.alive) throw new Error(`${pod.name} ended: ${(await running.ended).stderr}`);
  }

  #newPod(owner) {
    const { spec } = podOf(owner);
    const volumes = new Map(spec.volumes?.map((volume) => [volume.name, this.#volume(volume, spec)]));
    for (const { metadata } of owner.spec.volumeClaimTemplates ?? []) {
      const claim = `${metadata.name}-${owner.metadata.name}`;
      if (!this.#claims.has(claim)) this.#claims.set(claim, this.#volume({}, spec));
      volumes.set(metadata.name, this.#claims.get(claim));
    }
    const name = `${owner.metadata.name}-${++this.#count}`;
    return { owner, name, spec, volumes, host: this.network.addHost(), container: spec.containers[0] };
  }

  /** As in Kubernetes, it belongs to root and to the pod's `fsGroup`. */
  #volume({ secret, configMap, hostPath }, { securityContext }) {
    if (hostPath) return hostPath.path;
    const folder = scratch();
    chownSync(folder, 0, securityContext.fsGroup);
    chmodSync(folder, 0o2775);
    for (const [key, text] of Object.entries(configMap ? this.find('ConfigMap', configMap.name).data : {}))
      writeFileSync(join(folder, key), text);
    const keys = secret ? Object.keys(this.find('Secret', secret.secretName).data) : [];
    for (const { key, path } of secret?.items ?? keys.map((key) => ({ key, path: key })))
      writeFileSync(join(folder, path), this.secret(secret.secretName, key));
    return folder;
  }

  async #passes({ running, host, container }, { exec, httpGet, tcpSocket }) {
    if (exec) return running.exec(...exec.command).then(() => true);
    const socket = await this.network.dial(host.address, portOf(container, (httpGet ?? tcpSocket).port));
    if (!httpGet) return socket.destroy();
    const response = await new Promise((resolve, reject) =>
      get({ path: httpGet.path, createConnection: () => socket }, resolve).on('error', reject),
    );
    return response.resume().statusCode === 200;
  }

  async #serve({ metadata: { name }, spec }) {
    const address = (this.#names[name] = this.network.addAddress());
    const selected = ({ owner }) =>
      Object.entries(spec.selector).every(([key, value]) => podOf(owner).metadata.labels[key] === value);
    let turn = 0;
    for (const port of spec.ports) {
      const pick = () => {
        const ready = this.pods.filter(selected);
        const pod = ready[turn++ % ready.length];
        return pod && { host: pod.host.address, port: portOf(pod.container, port.targetPort) };
      };
      await this.network.serve(address, port.port, pick);
      this.#published.set(`${name} ${port.name}`, await this.network.publish(pick));
    }
  }

  #environment(pod, container) {
    const fields = { 'metadata.name': pod.name, 'status.podIP': pod.host.address };
    // Every pod is told of an API server. Here none answers.
    const env = { KUBERNETES_SERVICE_HOST: '127.0.0.1', KUBERNETES_SERVICE_PORT: '1' };
    for (const { name, value, valueFrom: { secretKeyRef, fieldRef } = {} } of container.env ?? []) {
      if (secretKeyRef) env[name] = this.secret(secretKeyRef.name, secretKeyRef.key);
      else env[name] = fieldRef ? fields[fieldRef.fieldPath] : expand(value, env);
    }
    return env;
  }

  #launch(pod, container) {
    const { image, command, args = [], volumeMounts = [], resources } = container;
    const [unread] = image.startsWith('gridloom:') && !command ? unreadVariables(container) : [];
    if (unread) throw new Error(`${container.name} does not read ${unread}`);

    const env = this.#environment(pod, container);
    const expanded = (words) => words.map((word) => expand(word, env));
    const memory = resources?.limits?.memory;
    const flags = [
      `--hostname=${pod.name}`,
      ...securityFlags(pod.spec, container),
      ...(memory ? [`--memory=${memory.replace(/i$/, '')}`] : []),
      ...(command ? [`--entrypoint=${JSON.stringify(expanded(command))}`] : []),
      ...volumeMounts.map(
        ({ name, mountPath, readOnly }) => `--volume=${pod.volumes.get(name)}:${mountPath}:${readOnly ? 'ro' : 'rw'}`,
      ),
    ];
    const running = new Container(this.network, pod.host, {
      image,
      args: expanded(args),
      env,
      names: this.#names,
      flags,
    });
    this.containers.push(running);
    return running;
  }
}
