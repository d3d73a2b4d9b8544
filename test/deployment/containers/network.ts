/**
 * A network that has no way out, not even to this machine: a bridge in a namespace of its own, and a namespace for each
 * host on it. The test reaches it by sockets that a process in there hands over.
 */
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';
import { fileURLToPath } from 'node:url';
import { PODMAN } from './podman.mjs';

const SUBNET = '10.0.0';

/** Its input ends when the network is closed, or when the test dies. */
const SWEEP = `read -r _
name=$1; shift
podman "$@" ps --all --quiet --filter "label=network=$name" | xargs -r podman "$@" rm --force --volumes --time 0
for namespace in /run/netns/"$name"*; do ip netns delete "\${namespace##*/}"; done`;

const ip = (command) => execFileSync('ip', command.split(' '), { stdio: 'pipe' });

export class Network {
  /** Its containers must have this as their label `network`. */
  name = `gridloom-test-${randomBytes(4).toString('hex')}`;
  #addresses = 0;
  #requests = [];
  #open = new Set();
  #sweeper = spawn('sh', ['-c', SWEEP, 'sh', this.name, ...PODMAN], {
    stdio: ['pipe', 'ignore', 'ignore'],
    detached: true,
  });
  #door;

  constructor() {
    ip(`netns add ${this.name}`);
    for (const command of ['link set lo up', 'link add bridge0 up type bridge']) ip(`-n ${this.name} ${command}`);
    // A bridge would otherwise take the lowest address of its ports, which changes as hosts come and go.
    ip(`-n ${this.name} link set bridge0 address 02:00:00:00:00:01`);
    this.addAddress();
    const door = [process.execPath, fileURLToPath(new URL('door.mjs', import.meta.url))];
    this.#door = spawn('ip', ['netns', 'exec', this.name, ...door], { stdio: ['ignore', 'ignore', 'inherit', 'ipc'] });
    this.#door.on('message', (answer, socket) => this.#requests[answer.id](answer, socket));
  }

  /** One more address of the bridge, to `serve` at. */
  addAddress() {
    const address = `${SUBNET}.${++this.#addresses}`;
    ip(`-n ${this.name} address add ${address}/24 dev bridge0`);
    return address;
  }

  addHost() {
    const number = ++this.#addresses;
    const [namespace, address] = [`${this.name}-${number}`, `${SUBNET}.${number}`];
    ip(`netns add ${namespace}`);
    ip(`-n ${this.name} link add host${number} up master bridge0 type veth peer name eth0 netns ${namespace}`);
    for (const command of [`address add ${address}/24 dev eth0`, 'link set eth0 up', 'link set lo up'])
      ip(`-n ${namespace} ${command}`);
    return { address, namespace: `/run/netns/${namespace}` };
  }

  dial(host, port) {
    return this.#ask({ dial: { host, port } });
  }

  /** Passes each connection to an address of the bridge on to the `{ host, port }` that `pick` gives. */
  serve(host, port, pick) {
    return this.#ask({ listen: { host, port } }, (client) => this.#pass(client, pick()));
  }

  /** The same for a port of this machine's loopback. Gives its address. */
  async publish(pick) {
    const server = createServer({ pauseOnConnect: true }, (client) => this.#pass(client, pick()));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    this.#open.add({ destroy: () => server.close() });
    return `127.0.0.1:${server.address().port}`;
  }

  /** Removes its containers too. */
  async close() {
    for (const each of this.#open) each.destroy();
    this.#door.disconnect();
    this.#sweeper.stdin.end();
    await Promise.all([once(this.#door, 'exit'), once(this.#sweeper, 'exit')]);
  }

  #ask(request, onAccepted) {
    return new Promise((resolve, reject) => {
      const id = this.#requests.length;
      this.#requests.push(({ error, accepted }, socket) => {
        if (accepted) return socket && onAccepted(socket);
        return error ? reject(new Error(error)) : resolve(socket);
      });
      this.#door.send({ id, ...request }, (error) => error && reject(error));
    });
  }

  async #pass(client, target) {
    client.on('error', () => undefined);
    const upstream = target && (await this.dial(target.host, target.port).catch(() => undefined));
    if (!upstream || client.destroyed) return [client, upstream].forEach((end) => end?.destroy());
    for (const [socket, other] of [
      [client, upstream],
      [upstream, client],
    ]) {
      this.#open.add(socket);
      socket.setNoDelay().pipe(other);
      socket.on('error', () => other.destroy()).on('close', () => this.#open.delete(socket));
    }
  }
}
