import { chmodSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { buildImage } from './image.mjs';
import { inShell, ROOT } from './shell.mjs';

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

/** Jest's global setup. These install packages, which no test may. */
export default async function setUp({ testPathPatterns: { patterns } }) {
  const folder = mkdtempSync(join(tmpdir(), 'gridloom-setup-'));
  chmodSync(folder, 0o755);
  process.once('exit', () => rmSync(folder, { recursive: true, force: true }));
  const wants = (name) =>
    patterns.length === 0 || patterns.some((pattern) => new RegExp(pattern).test(`test/operations/${name}.test.ts`));
  const [image, installs] = await Promise.all([
    wants('cluster') && buildImage(folder),
    wants('installed') && install(folder),
  ]);
  Object.assign(process.env, { GRIDLOOM_TEST_IMAGE: JSON.stringify(image), GRIDLOOM_TEST_INSTALLS: installs });
}
