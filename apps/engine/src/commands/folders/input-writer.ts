import { chmodSync, constants, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { copyFile } from 'node:fs/promises';
import { join } from 'node:path';
import { setImmediate as yieldTurn } from 'node:timers/promises';
import { fileError, invalid } from '@gridloom/errors';
import { modeOf, SMALL_FILE_BYTES, writeNewFile } from '@gridloom/files';
import { type FileList, foldersOf, LIMITS, type ListedFile, quotePath } from '@gridloom/proto';
import { type Connection, readBlobs } from '@gridloom/rpc';
import type { Cache } from '../../cache/cache.ts';
import { Leases } from '../../cache/leases.ts';

/** So much is fetched at once. It bounds the memory that downloads take, and how much of the cache one task holds. */
const AT_ONCE = { files: 500, bytes: 16 * 2 ** 20 };
/** Of one task, from all its sources. Each path is remembered until the task starts. */
const MOST_FILES = 1_000_000;

/** Two sources give one path. No other attempt would fare better. */
export class ClashError extends Error {}

/** Puts a task's inputs into its folder. They are copies, so what the task does to them reaches nothing else. */
export class InputWriter {
  /** By path, who gave it. */
  private readonly files = new Map<string, string>();
  private readonly folders = new Map<string, string>();
  private pending: ListedFile[] = [];
  private pendingBytes = 0;

  constructor(
    private readonly root: string,
    private readonly parts: { cache: Cache; blobs: Connection },
    private readonly signal: AbortSignal,
  ) {}

  /** `source` names who gives them. The last of them are written only by `flush`. */
  async add({ files, folders = [] }: FileList, source: string): Promise<void> {
    for (const folder of folders) this.makeFolders(`${folder}/`, source);
    for (const file of files) {
      const { path, bytes } = file;
      this.makeFolders(path, source);
      this.refuseClash(path, this.files.get(path) ?? this.folders.get(path), source);
      if (this.files.set(path, source).size > MOST_FILES) throw invalid(`there are more than ${MOST_FILES} files`);
      if (this.pending.length === AT_ONCE.files || this.pendingBytes + bytes > AT_ONCE.bytes) await this.flush();
      this.pending.push(file);
      this.pendingBytes += bytes;
    }
  }

  async flush(): Promise<void> {
    const { pending } = this;
    [this.pending, this.pendingBytes] = [[], 0];
    const leases = new Leases(this.parts.cache, this.signal);
    // All must have settled before the folder can be removed.
    const written = await Promise.allSettled(pending.map((file) => this.write(file, leases)));
    leases.release();
    // Small files that are in the cache are copied without letting others run.
    if (pending.length === AT_ONCE.files) await yieldTurn();
    for (const [at, each] of written.entries())
      if (each.status === 'rejected') throw fileError(quotePath(pending[at]?.path ?? ''), each.reason);
  }

  private refuseClash(path: string, earlier: string | undefined, source: string): void {
    if (earlier !== undefined) throw new ClashError(`${earlier} and ${source} both give ${quotePath(path)}`);
  }

  private makeFolders(path: string, source: string): void {
    for (const folder of foldersOf(path)) {
      if (this.folders.has(folder)) continue;
      this.refuseClash(folder, this.files.get(folder), source);
      this.folders.set(folder, source);
      try {
        mkdirSync(join(this.root, folder));
      } catch (error) {
        throw fileError(quotePath(folder), error);
      }
    }
  }

  private async write(file: ListedFile, leases: Leases): Promise<void> {
    const [place, mode] = [join(this.root, file.path), modeOf(file) & 0o755];
    if (!this.parts.cache.fits(file.bytes)) {
      for await (const { pieces } of readBlobs(this.parts.blobs, [file.hash], this.signal))
        await writeNewFile(place, file.bytes, mode, pieces);
      return;
    }
    const { path } = await leases.file(file.hash, file.bytes <= LIMITS.smallLibraryBytes ? 'small-file' : 'file');
    if (file.bytes <= SMALL_FILE_BYTES) return writeFileSync(place, readFileSync(path), { flag: 'wx', mode });
    await copyFile(path, place, constants.COPYFILE_EXCL | constants.COPYFILE_FICLONE);
    chmodSync(place, mode);
  }
}
