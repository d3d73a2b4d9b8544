import { existsSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { rename, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { type Connection, getBlob } from '@gridloom/rpc';

/** Task modules on this engine's disk, by hash. Each is fetched once, however many slots want it. */
export class Libraries {
  private readonly fetches = new Map<string, Promise<string>>();
  private readonly ready = new Set<string>();
  private path: string | undefined;

  /** With no folder, it makes a temporary one. */
  constructor(
    private readonly blobs: Connection,
    private readonly given: string | undefined,
  ) {}

  get hashes(): string[] {
    return [...this.ready];
  }

  /** It is made again if need be, since cleaners of temporary folders do not spare an engine that runs for weeks. */
  folder(): string {
    if (this.given !== undefined) mkdirSync((this.path = this.given), { recursive: true, mode: 0o700 });
    else if (this.path === undefined || !existsSync(this.path))
      this.path = mkdtempSync(join(tmpdir(), 'gridloom-engine-'));
    return this.path;
  }

  /** Resolves with the module's path. */
  fetch(hash: string): Promise<string> {
    if (this.ready.has(hash) && !existsSync(this.pathOf(hash))) {
      this.ready.delete(hash);
      this.fetches.delete(hash);
    }
    let fetch = this.fetches.get(hash);
    if (!fetch) {
      this.fetches.set(hash, (fetch = this.download(hash)));
      fetch.catch(() => this.fetches.delete(hash));
    }
    return fetch;
  }

  close(): void {
    if (this.given === undefined && this.path !== undefined) rmSync(this.path, { recursive: true, force: true });
  }

  private pathOf(hash: string): string {
    return join(this.folder(), `${hash}.mjs`);
  }

  /** The download checks the bytes against the hash, so by then it is known to be a safe name for a file. */
  private async download(hash: string): Promise<string> {
    const data = await getBlob(this.blobs, hash);
    const path = this.pathOf(hash);
    const partial = `${path}.${process.pid}.partial`;
    await writeFile(partial, data);
    await rename(partial, path);
    this.ready.add(hash);
    return path;
  }
}
