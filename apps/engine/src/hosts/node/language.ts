import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { HostLanguage } from '../language.ts';
import { Sandbox } from '../sandbox.ts';

const PACKAGE = JSON.stringify({ name: 'gridloom', type: 'module', exports: './index.js' });
const EXPORTS = `export const { TaskStopped } = globalThis[Symbol.for('gridloom')];\n`;

/** What this very Node needs in order to start. Debian's keeps some of its own modules as files. */
function nodeFiles(): string[] {
  const { sharedObjects } = process.report.getReport() as unknown as { sharedObjects: string[] };
  const libraries = sharedObjects.filter((path) => path.startsWith('/'));
  return [process.execPath, '/etc/ld.so.cache', '/usr/share/nodejs', ...libraries];
}

export const probeNodeSandbox = (): Promise<Sandbox | undefined> =>
  Sandbox.probe(nodeFiles, [process.execPath, '-e', '0']);

/** `script` is the bundle of `program/`. Libraries become packages, so the module and they import each other by name. */
export const nodeLanguage = (script: string): HostLanguage => ({
  capsOutput: true,
  async furnish({ module, entry }, { folder, libraries, memoryLimitBytes }, files) {
    const packages = join(folder, 'node_modules');
    mkdirSync(join(packages, 'gridloom'), { recursive: true });
    writeFileSync(join(packages, 'gridloom', 'package.json'), PACKAGE);
    writeFileSync(join(packages, 'gridloom', 'index.js'), EXPORTS);
    for (const [name, path] of libraries) symlinkSync(path, join(packages, name));
    const path = module === '' ? join(packages, entry) : join(folder, 'module.mjs');
    if (module !== '') symlinkSync((await files.file(module)).path, path);
    const limit = memoryLimitBytes > 0 ? [`--max-old-space-size=${Math.ceil(memoryLimitBytes / 2 ** 20)}`] : [];
    const argv = [process.execPath, ...limit, '--enable-source-maps', '--preserve-symlinks', script];
    return { argv, path, visible: [script] };
  },
  causeOfDeath: (stderr) =>
    stderr.split('\n').findLast((line) => /^(FATAL ERROR|\w*Error\b|Uncaught|bwrap:)/.test(line)),
});
