import { blobOf, encodingIn, type LibraryRef, type Payload } from '@gridloom/proto';
import { type DataFiles, valueOf } from '@gridloom/task';
import type { Given } from '../hosts/protocol.ts';
import { unlessAborted } from '../system/abort.ts';
import type { Build, Cache, Kind, Lease } from './cache.ts';

/** What one host, batch or command has of the cache, to be released together. */
export class Leases {
  private held: Lease[] | undefined = [];

  /** With `expose`, a file is handed over under the path that it gives. */
  constructor(
    private readonly cache: Cache,
    private readonly signal: AbortSignal,
    private readonly expose: (path: string) => { path: string; release(): void } | undefined = () => undefined,
  ) {}

  /** By name: where each lies. */
  async libraries(refs: LibraryRef[]): Promise<Map<string, string>> {
    const found = refs.map(async ({ name, hash }) => [name, await this.unpacked(hash)] as const);
    return new Map(await Promise.all(found));
  }

  async unpacked(hash: string): Promise<string> {
    return (await this.take(hash, 'library')).path;
  }

  async built(key: string, build: Build): Promise<string> {
    return (await this.take(key, 'built', build)).path;
  }

  async file(hash: string, kind: Kind = 'blob'): Promise<{ path: string; length: number }> {
    const { path, bytes } = await this.take(hash, kind);
    const exposed = this.expose(path);
    if (exposed) this.keep({ ...exposed, bytes });
    return { path: exposed?.path ?? path, length: bytes };
  }

  /** Each is there by its hash, and those of `named` by their names too. */
  async data(named: Record<string, string>, hashes: string[] = []): Promise<DataFiles> {
    const all = [...new Set([...Object.values(named), ...hashes])];
    const files: DataFiles = new Map(
      await Promise.all(all.map(async (hash) => [hash, { hash, ...(await this.file(hash)) }] as const)),
    );
    for (const [name, hash] of Object.entries(named))
      files.set(name, files.get(hash) as NonNullable<ReturnType<DataFiles['get']>>);
    return files;
  }

  async value(payload: Payload | undefined, kind: Kind = 'blob'): Promise<Given> {
    const hash = blobOf(payload);
    if (hash === undefined) return valueOf(payload);
    return { path: (await this.file(hash, kind)).path, encoding: encodingIn(payload) };
  }

  release(): void {
    const { held = [] } = this;
    this.held = undefined;
    for (const lease of held) lease.release();
  }

  /** A download goes on when its caller gives up, since another task may want it. */
  private take(hash: string, kind: Kind, build?: Build): Promise<Lease> {
    return unlessAborted(
      this.signal,
      this.cache.acquire(hash, kind, build).then((lease) => this.keep(lease)),
    );
  }

  private keep(lease: Lease): Lease {
    if (this.held) this.held.push(lease);
    else lease.release();
    return lease;
  }
}
