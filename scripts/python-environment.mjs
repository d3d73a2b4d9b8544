// Makes the virtualenv in which the Python SDK is tested, if it is missing or stale. It imports only Node.
import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const folder = join(root, 'node_modules/.python');
const requirements = join(root, 'python/requirements-test.txt');
const stamp = join(folder, 'installed');
const wanted = `${root}\n${readFileSync(requirements, 'utf8')}`;
const UV = 'uv==0.13.15';

/**
 * Returns what it said if it fails.
 * @param {string} command
 * @param {string[]} args
 */
function failureOf(command, ...args) {
  const { status, error, stderr } = spawnSync(command, args, { encoding: 'utf8' });
  return status === 0 ? undefined : (error?.message ?? stderr);
}

if (!existsSync(stamp) || readFileSync(stamp, 'utf8') !== wanted) {
  rmSync(folder, { recursive: true, force: true });
  // Debian's comes first, since CPython's own tests are installed for it. The pinned packages need 3.11.
  const check = 'import ensurepip, sys; sys.exit(sys.version_info < (3, 11))';
  const python = ['/usr/bin/python3', 'python3'].find((path) => failureOf(path, '-c', check) === undefined);
  if (python === undefined) console.error('The Python tests are skipped: they need Python 3.11 or later, with venv.');
  else {
    console.error('Installing Python packages...');
    const own = join(folder, 'bin/python');
    const pip = (/** @type {string[]} */ ...args) => failureOf(own, '-m', 'pip', 'install', '--quiet', ...args);
    const packages = ['--requirement', requirements, '--editable', join(root, 'python')];
    const failure =
      failureOf(python, '-m', 'venv', folder) ??
      pip(UV) ??
      // uv is ten times as quick, but only pip knows of an index that pip.conf names.
      (failureOf(own, '-m', 'uv', 'pip', 'install', '--compile-bytecode', ...packages) && pip(...packages));
    if (failure) {
      console.error(failure);
      process.exit(1);
    }
    writeFileSync(stamp, wanted);
  }
}
