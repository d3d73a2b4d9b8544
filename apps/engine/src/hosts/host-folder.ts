import { linkSync, mkdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

const PACKAGE = JSON.stringify({ name: 'gridloom', type: 'module', exports: './index.js' });
const EXPORTS = `export const { TaskStopped } = globalThis[Symbol.for('gridloom')];\n`;

/** A host's own folder. Its libraries are packages in it, so its module and they can import each other by name. */
export class HostFolder {
  private exposed = 0;

  constructor(readonly path: string) {
    const own = join(path, 'node_modules', 'gridloom');
    mkdirSync(own, { recursive: true });
    writeFileSync(join(own, 'package.json'), PACKAGE);
    writeFileSync(join(own, 'index.js'), EXPORTS);
  }

  /** Returns the path of the task module. `entry` is a library's name and a path in it. */
  furnish(libraries: Map<string, string>, module: string | undefined, entry: string): string {
    for (const [name, folder] of libraries) symlinkSync(folder, join(this.path, 'node_modules', name));
    if (module === undefined) return join(this.path, 'node_modules', entry);
    symlinkSync(module, join(this.path, 'module.mjs'));
    return join(this.path, 'module.mjs');
  }

  /** A working directory that is the host's alone. */
  makeEmpty(): string {
    const path = join(this.path, 'work');
    mkdirSync(path);
    return path;
  }

  /** Shows a file of the cache to a host in a sandbox, which sees this folder and not the cache. */
  expose(file: string): { path: string; release(): void } {
    const path = join(this.path, `file-${++this.exposed}`);
    linkSync(file, path);
    return { path, release: () => rmSync(path, { force: true }) };
  }

  remove(): void {
    try {
      rmSync(this.path, { recursive: true, force: true });
    } catch {
      // A task has left something that cannot be removed, which is no reason for the engine to fail.
    }
  }
}
