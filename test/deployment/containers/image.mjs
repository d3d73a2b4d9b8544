import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { RELEASES } from '../../releases/table.mjs';
import { inShell, ROOT } from '../../setup/shell.mjs';
import { baseImages } from './base-images.mjs';
import { build, PODMAN } from './podman.mjs';

/** A user's engine image. Its Python lacks most of the standard library, and its home has a folder of root's. */
const MINIMAL_PYTHON = `FROM gridloom
USER root
RUN apt-get purge -y 'libpython3*-stdlib' && python3 -c 'import os' && ! python3 -c 'import resource'
RUN mkdir -m 700 /home/node/private
USER 1000:1000
`;

/** Builds the Dockerfile, and gives the image to run for each name that the manifests use. They last until exit. */
export async function buildImages(folder, withRelease) {
  const bases = await baseImages(folder);
  const [gridloom, minimal, released] = ['gridloom', 'minimal', 'released'].map(
    (name) => `localhost/gridloom-test-${name}:${process.pid}`,
  );
  process.once('exit', () => spawnSync('podman', [...PODMAN, 'rmi', '--force', minimal, gridloom, released]));

  // The build reads what npm has downloaded on this machine before, and changes none of it.
  const cache = join((await inShell('npm config get cache', ROOT)).stdout.trim(), '_cacache');
  const flags = existsSync(cache) ? [`--volume=${cache}:/root/.npm/_cacache:O`] : [];
  await build(gridloom, ROOT, bases, ...flags);
  if (withRelease) {
    await inShell(`mkdir released; git -C "$ROOT" archive ${RELEASES.at(-1).commit} | tar -x -C released`, folder, {
      ROOT,
    });
    await build(released, join(folder, 'released'), bases, ...flags);
  }

  const context = join(folder, 'minimal');
  mkdirSync(context);
  writeFileSync(join(context, 'Containerfile'), MINIMAL_PYTHON);
  await build(minimal, context, { gridloom });
  return { ...bases, gridloom, 'minimal-python': minimal, 'released:last': released };
}
