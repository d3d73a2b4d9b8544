import { randomUUID } from 'node:crypto';
import { Running } from '@gridloom/harness';
import { fileWith } from '../../support.ts';
import { prepared } from '../../setup/prepared.ts';
import { LIMITS, PODMAN, podman } from './podman.mjs';

export const IMAGES = prepared('GRIDLOOM_TEST_IMAGES');

/** Podman's kindnesses that neither Kubernetes nor Docker has: an account, writable folders, this machine's settings. */
const PLAIN = ['--passwd=false', '--read-only-tmpfs=false', '--http-proxy=false', '--dns=none', '--pull=never'];

/** `podman run`, whose output and exit code are the container's. */
export class Container extends Running {
  /** `host` is one of the network's, and `names` gives the addresses of others. */
  constructor(network, host, { image, args, env, names, flags }) {
    const name = `${network.name}-${randomUUID()}`;
    const variables = Object.entries(env).map(([key, value]) => `${key}=${value}\n`);
    const built = IMAGES[image.replace(/^gridloom:.*/, 'gridloom')];
    if (!built) throw new Error(`there is no image ${image}`);
    super('podman', [
      ...[...PODMAN, 'run', '--rm', ...PLAIN, ...LIMITS, ...flags],
      ...[`--name=${name}`, `--label=network=${network.name}`, `--network=ns:${host.namespace}`],
      ...Object.entries(names).map(([other, address]) => `--add-host=${other}:${address}`),
      ...[`--env-file=${fileWith('env', variables.join(''))}`, built, ...args],
    ]);
    this.name = name;
  }

  /** Runs a program in it, which must succeed, and gives what it printed. */
  exec(...words) {
    return podman('exec', this.name, ...words);
  }

  /** Sends the image's stop signal, and kills it after that long. */
  async terminate(graceSeconds) {
    await podman('stop', '--ignore', '--time', String(graceSeconds), this.name);
    return this.ended;
  }
}
