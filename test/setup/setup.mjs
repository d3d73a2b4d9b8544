import { chmodSync, mkdirSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildImages } from '../deployment/containers/image.mjs';
import { buildReleases } from '../releases/build.mjs';
import { inShell, ROOT } from './shell.mjs';
import { installPythonPackages } from './wheels.mjs';

/** Installs the package as a user would, each way into an empty folder, and another Node beside them. */
async function install(folder) {
  const commands = {
    pack: 'npm install "./$(npm pack --silent --ignore-scripts "$ROOT" | tail -n 1)"',
    git: 'npm install "git+file://$ROOT"',
    node: `npm install node-${process.platform}-${process.arch}@24`,
  };
  const installs = Object.entries(commands).map(([name, command]) => {
    mkdirSync(join(folder, name));
    writeFileSync(join(folder, name, 'package.json'), '{ "private": true }');
    return inShell(command, join(folder, name), { ROOT });
  });
  await Promise.all(installs);
  return folder;
}

/** Only the suites that need it are to fail. */
const failure = ({ message }) => ({ failure: message });

/** Jest's global setup. These install packages, which no test may. */
export default async function setUp({ testPathPatterns: { patterns } }) {
  const folder = mkdtempSync(join(tmpdir(), 'gridloom-setup-'));
  chmodSync(folder, 0o755);
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  const suites = readdirSync(join(ROOT, 'test'), { recursive: true })
    .map((name) => `test/${name}`)
    .filter((path) => path.endsWith('.slow.test.ts'))
    .filter((path) => patterns.length === 0 || patterns.some((pattern) => new RegExp(pattern).test(path)));
  const wants = (names) => suites.some((name) => names.test(name));
  const [images, installs, releases, pythons] = await Promise.all([
    wants(/\/(cluster|compose|image|upgrade)\./) && buildImages(folder, wants(/\/upgrade\./)).catch(failure),
    wants(/\/installed\./) && install(folder),
    wants(/\/releases\//) && buildReleases().catch(failure),
    wants(/\/wheels\./) && installPythonPackages(folder).catch(failure),
  ]);
  Object.assign(process.env, {
    GRIDLOOM_TEST_IMAGES: JSON.stringify(images),
    GRIDLOOM_TEST_INSTALLS: installs,
    GRIDLOOM_TEST_RELEASES: JSON.stringify(releases),
    GRIDLOOM_TEST_PYTHONS: JSON.stringify(pythons),
  });
}
