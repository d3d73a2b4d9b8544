/** Modules, data elements and unpacked libraries on this engine's disk, by hash. Each is fetched once. */
import { createReadStream, existsSync, lstatSync, readdirSync, readFileSync } from 'node:fs';
import { type FileHandle, mkdir, open, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { codeOf, invalid } from '@gridloom/errors';
import { writeNewFile } from '@gridloom/files';
import { free, LIMITS } from '@gridloom/proto';
import type { IncomingBlob } from '@gridloom/rpc';
import type { Downloads } from './downloads.ts';
import type { CacheFolder } from './folder.ts';

/**
 * A blob as it is, the files of a library's archive, or a folder that was built here. An input is a blob too, but few are used twice: so it is not
 * synced, no scheduler hears of it, and it goes long before it could push the others out. No scheduler hears of a
 * command's files either. Fetching a small one again costs less than syncing it, so those go when the engine does.
 */
export type Kind = 'blob' | 'library' | 'built' | 'input' | 'file' | 'small-file';

/** It stays on disk until it is released. */
export interface Lease {
  path: string;
  bytes: number;
  release: () => void;
}

export type Build = (path: string) => Promise<number>;

interface Entry {
  bytes: number;
  users: number;
  fetching: Promise<void> | undefined;
}

export interface CacheHooks {
  /** A large blob has come or gone. */
  changed(hash: string, cached: boolean): void;
  /** All that it holds is in use, and that is more than its size. */
  overfull(): void;
}

const NAME = /^(blob|library|built|input|file|small-file)-([0-9a-f]{64})$/;
const ENTRY_BYTES = 4096;
/** Of inputs that nothing uses. Each counts as at least a chunk, so that they are few. */
const KEPT_INPUT_BYTES = LIMITS.valueBytes;

/** Only what is in use may take it over its size. What has been unused longest goes first. */
export class Cache {
  bytes = 0;
  /** By file name, the longest unused first. */
  private readonly entries = new Map<string, Entry>();
  /** Those of them that are inputs, in the same order. */
  private readonly inputs = new Map<string, Entry>();

  constructor(
    private readonly folder: CacheFolder,
    private readonly maxBytes: number,
    private readonly downloads: Downloads,
    private readonly hooks: CacheHooks,
  ) {
    const names = readdirSync(folder.root).filter((name) => NAME.test(name) && !isPassing(name));
    const found = names.map((name) => ({ name, stats: lstatSync(this.pathOf(name)) }));
    for (const { name, stats } of found.sort((a, b) => a.stats.mtimeMs - b.stats.mtimeMs)) {
      const bytes = stats.isFile() ? stats.size : Number(readFileSync(join(this.pathOf(name), 'bytes'), 'utf8'));
      this.entries.set(name, { bytes, users: 0, fetching: undefined });
      this.bytes += Math.max(bytes, ENTRY_BYTES);
    }
    this.trim();
  }

  /** The hashes of those that are large enough for a scheduler to ask about. */
  get large(): string[] {
    const ready = [...this.entries].filter(([name, { bytes, fetching }]) => !fetching && isLarge(name, bytes));
    return ready.map(([name]) => hashIn(name));
  }

  has(hash: string): boolean {
    return [`blob-${hash}`, `library-${hash}`].some((name) => this.entries.has(name));
  }

  hasInput(hash: string): boolean {
    return this.inputs.has(`input-${hash}`);
  }

  fits(bytes: number): boolean {
    return bytes <= this.maxBytes;
  }

  /** `build` is for what is `built`: it makes a folder at a path, and returns its size. */
  async acquire(hash: string, kind: Kind, build?: Build): Promise<Lease> {
    const name = `${kind}-${hash}`;
    if (!NAME.test(name)) throw invalid('a blob has a malformed hash');
    const path = this.pathOf(name);
    let entry = this.entries.get(name);
    if (entry && !entry.fetching && !existsSync(path)) this.drop(name, entry);
    entry = this.entries.get(name) ?? this.begin(name, hash, kind, build);

    const held = entry;
    held.users++;
    await held.fetching;
    let released = false;
    const release = (): void => {
      if (released) return;
      released = true;
      held.users--;
      for (const entries of [this.entries, this.inputs])
        if (entries.get(name) === held && entries.delete(name)) entries.set(name, held);
      if (kind === 'input') this.trimInputs();
      this.trim();
    };
    return { path: kind === 'library' || kind === 'built' ? join(path, 'files') : path, bytes: held.bytes, release };
  }

  private pathOf(name: string): string {
    return isPassing(name) ? this.folder.passing(name) : join(this.folder.root, name);
  }

  private begin(name: string, hash: string, kind: Kind, build: Build | undefined): Entry {
    const entry: Entry = { bytes: 0, users: 0, fetching: undefined };
    this.entries.set(name, entry);
    if (kind === 'input') this.inputs.set(name, entry);
    this.bytes += ENTRY_BYTES;
    const draft = this.folder.scratch();
    const fetch = async (): Promise<void> => {
      if (build) await this.make(build, draft, entry);
      else if (kind === 'library') await this.unpack(hash, draft, entry);
      else await this.downloads.save(hash, (blob) => this.write(blob, draft, entry, kind));
      // Another engine with the same folder may have been quicker.
      await rename(draft, this.pathOf(name)).catch((error: unknown) => {
        if (codeOf(error) !== 'ENOTEMPTY') throw error;
      });
      entry.fetching = undefined;
      if (isLarge(name, entry.bytes)) this.hooks.changed(hash, true);
    };
    entry.fetching = fetch()
      .catch((error: unknown) => {
        this.drop(name, entry);
        throw error;
      })
      .finally(() => rm(draft, { recursive: true, force: true }));
    return entry;
  }

  private resize(entry: Entry, bytes: number): void {
    if (bytes > this.maxBytes)
      throw invalid(
        `a library, environment or data element of ${bytes} bytes is larger than this engine's --cache-size`,
      );
    this.bytes += Math.max(bytes, ENTRY_BYTES) - Math.max(entry.bytes, ENTRY_BYTES);
    entry.bytes = bytes;
    this.trim();
  }

  private async write({ bytes, pieces }: IncomingBlob, path: string, entry: Entry, kind: Kind): Promise<void> {
    this.resize(entry, bytes);
    if (kind === 'small-file') return writeNewFile(path, bytes, 0o444, pieces);
    const file = await open(path, 'wx', 0o444);
    try {
      for await (const data of pieces) {
        await writeWhole(file, data);
        free(data);
      }
      // Its name will say that it is whole, to the engine that comes after a power cut too.
      if (this.folder.lasts && kind !== 'input') await file.datasync();
    } finally {
      await file.close();
    }
  }

  private async make(build: Build, path: string, entry: Entry): Promise<void> {
    await mkdir(path);
    this.resize(entry, await build(join(path, 'files')));
    await writeFile(join(path, 'bytes'), String(entry.bytes));
  }

  private async unpack(hash: string, path: string, entry: Entry): Promise<void> {
    const { inspectArchive, unpackArchive } = await import('@gridloom/archives');
    const { path: archive, release } = await this.acquire(hash, 'blob');
    try {
      const { bytes } = await inspectArchive(createReadStream(archive));
      this.resize(entry, bytes);
      await mkdir(path);
      await unpackArchive(archive, join(path, 'files'));
      await writeFile(join(path, 'bytes'), String(bytes));
    } finally {
      release();
    }
  }

  private trim(): void {
    for (const [name, entry] of this.entries) {
      if (this.bytes <= this.maxBytes) return;
      if (entry.users === 0 && !entry.fetching) this.drop(name, entry);
    }
    if (this.bytes > this.maxBytes) this.hooks.overfull();
  }

  private trimInputs(): void {
    const unused = [...this.inputs].filter(([, { users, fetching }]) => users === 0 && !fetching);
    let bytes = 0;
    for (const [name, entry] of unused.reverse())
      if ((bytes += Math.max(entry.bytes, LIMITS.blobChunkBytes)) > KEPT_INPUT_BYTES) this.drop(name, entry);
  }

  private drop(name: string, entry: Entry): void {
    this.inputs.delete(name);
    this.entries.delete(name);
    this.bytes -= Math.max(entry.bytes, ENTRY_BYTES);
    if (entry.fetching) return;
    void this.folder.discard(this.pathOf(name));
    if (isLarge(name, entry.bytes) && !this.has(hashIn(name))) this.hooks.changed(hashIn(name), false);
  }
}

/** `appendFile` would cut it into pieces of half a megabyte, and wait for each. */
async function writeWhole(file: FileHandle, data: Buffer): Promise<void> {
  for (let at = 0; at < data.length;) at += (await file.write(data, at)).bytesWritten;
}

function hashIn(name: string): string {
  return name.slice(name.lastIndexOf('-') + 1);
}

function isPassing(name: string): boolean {
  return name.startsWith('input-') || name.startsWith('small-file-');
}

function isLarge(name: string, bytes: number): boolean {
  return /^(blob|library)-/.test(name) && bytes > LIMITS.smallLibraryBytes;
}
