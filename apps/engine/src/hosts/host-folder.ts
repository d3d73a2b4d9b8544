import { linkSync, mkdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';

/** A host's own folder. */
export class HostFolder {
  private exposed = 0;

  constructor(readonly path: string) {
    mkdirSync(path);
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
