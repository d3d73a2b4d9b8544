import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { inShell, ROOT } from './shell.mjs';

/** Each is an empty virtualenv, into which pip installs as a user would. */
const INSTALLS = {
  wheels: { python: '/usr/bin/python3', packages: '../built/*.whl' },
  // The oldest of all that the SDK accepts, and what its tests need.
  oldest: {
    python: '$ROOT/node_modules/.tools/pythons/3.10/bin/python3',
    packages: '"$ROOT/python" grpcio==1.51.1 protobuf==4.22.0 cloudpickle==3.0.0 numpy pytest pytest-timeout tqdm',
  },
  git: {
    python: '$ROOT/node_modules/.tools/pythons/3.13/bin/python3',
    packages: '"git+file://$ROOT#subdirectory=python"',
  },
};

/** Returns the folder that has them. */
export async function installPythonPackages(parent) {
  const folder = join(parent, 'python');
  mkdirSync(folder);
  await inShell('node "$ROOT/scripts/wheels.mjs" built', folder, { ROOT });
  const installs = Object.entries(INSTALLS).map(([name, { python, packages }]) =>
    inShell(`"${python}" -m venv ${name}; cd ${name}; bin/pip install --quiet ${packages}`, folder, { ROOT }),
  );
  await Promise.all(installs);
  return { folder };
}
