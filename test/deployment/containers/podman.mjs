import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

/** A test machine may have no systemd to ask for a control group. */
export const PODMAN = ['--runtime=runc', '--cgroup-manager=cgroupfs', '--log-level=error'];

/** Podman's own defaults may be more than a machine allows, and a container needs far fewer. */
export const LIMITS = ['--ulimit=nofile=4096:4096', '--ulimit=nproc=4096:4096'];

export async function podman(...args) {
  const { stdout } = await promisify(execFile)('podman', [...PODMAN, ...args], { maxBuffer: 2 ** 26 });
  return stdout.trim();
}

export const hasImage = (name) =>
  podman('image', 'exists', name).then(
    () => true,
    () => false,
  );

/** `bases` gives the image to use for each name after a FROM. The steps reach the machine's own package sources. */
export function build(tag, context, bases, ...flags) {
  const contexts = Object.entries(bases).map(([name, image]) => `--build-context=${name}=container-image://${image}`);
  const settings = ['--pull-never', '--network=host', '--layers=false', '--format=docker', ...LIMITS];
  return podman('build', ...settings, ...contexts, ...flags, '--tag', tag, context);
}
