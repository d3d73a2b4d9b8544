/**
 * From paths and globs to files. It goes name by name as a shell does, so it reads only the folders that a glob can
 * match in. The libraries that walk a tree skip what they cannot read, and a file would then be missing in silence.
 */
import { type BigIntStats, lstatSync, realpathSync, statSync } from 'node:fs';
import { readdir } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { setImmediate as yieldTurn } from 'node:timers/promises';
import picomatch from 'picomatch';
import { codeOf, fileError, invalid } from '@gridloom/errors';
import { LIMITS, quotePath } from '@gridloom/proto';

export interface FoundFile {
  /** Within the folder that was searched. */
  path: string;
  bytes: number;
  executable: boolean;
  /** It differs once the file has been written to or replaced. */
  version: string;
  changedMs: number;
}

export interface Found {
  /** By path. */
  files: FoundFile[];
  /** The empty ones. */
  folders: string[];
}

export interface FindOptions {
  /** Whether a link may lead only to what is in the folder, whose path must then be a real one. */
  confined?: boolean;
  signal?: AbortSignal | undefined;
}

/** Looking at a file takes microseconds, and far longer through the thread pool. So only every so many let others run. */
const LOOKS_A_TURN = 256;
const GLOB_OPTIONS = { nonegate: true, noextglob: true, posix: true };

export const versionOf = ({ ino, size, mtimeNs, ctimeNs }: BigIntStats): string => [ino, size, mtimeNs, ctimeNs].join();

export function isWithin(folder: string, path: string): boolean {
  return path === folder || path.startsWith(folder.endsWith(sep) ? folder : folder + sep);
}

const below = (folder: string, name: string): string => (folder === '' ? name : `${folder}/${name}`);

class Search {
  readonly files = new Map<string, FoundFile>();
  readonly folders = new Set<string>();
  /** How many files have matched, counting again those that an earlier pattern did. */
  matches = 0;
  emptyMatches = 0;
  private looks = 0;

  constructor(
    private readonly root: string,
    private readonly options: FindOptions,
  ) {}

  /** Takes what the rest of a pattern's names match below `path`. An empty name is a slash at the end. */
  async match(path: string, names: string[]): Promise<void> {
    const [name, ...rest] = names;
    if (name === undefined) return this.exists(path) ? this.take(path, [], true) : undefined;
    if (!this.isFolder(path)) return;
    if (name === '') return this.match(path, rest);
    if (!/[*?[{\\]/.test(name)) return this.match(below(path, name), rest);
    // A name such as `take[1].wav` means itself if there is such a file.
    if (!name.includes('*') && this.exists(below(path, name))) return this.match(below(path, name), rest);

    const entries = await this.entriesOf(path);
    if (name === '**' && rest.length > 0) {
      await this.match(path, rest);
      for (const entry of entries)
        if (entry.isDirectory() && !entry.name.startsWith('.')) await this.match(below(path, entry.name), names);
      return;
    }
    const matches = picomatch(name.replace(/(?<!\\)[()|"]/g, '\\$&'), GLOB_OPTIONS);
    for (const entry of entries) if (matches(entry.name)) await this.match(below(path, entry.name), rest);
  }

  /** `ancestors` are the folders that are being taken, into which a link may lead back. */
  private async take(path: string, ancestors: string[], mayBeLinked: boolean): Promise<void> {
    if (++this.looks % LOOKS_A_TURN === 0) await yieldTurn();
    this.options.signal?.throwIfAborted();
    const stats = this.look(path, mayBeLinked);
    if (stats.isDirectory()) return this.takeFolder(path, `${stats.dev} ${stats.ino}`, ancestors);
    if (!stats.isFile()) throw invalid(`${quotePath(path)} is neither a file nor a folder`);
    if (stats.size > LIMITS.blobBytes)
      throw invalid(`${quotePath(path)} is over the limit of ${LIMITS.blobBytes / 2 ** 30} GiB`);
    this.matches++;
    this.files.set(path, {
      path,
      bytes: Number(stats.size),
      executable: (stats.mode & 0o100n) !== 0n,
      version: versionOf(stats),
      changedMs: Number(stats.ctimeMs),
    });
    this.checkCount();
  }

  private async takeFolder(path: string, identity: string, ancestors: string[]): Promise<void> {
    if (ancestors.includes(identity)) throw invalid(`${quotePath(path)} is a link to a folder that it lies in`);
    const entries = await this.entriesOf(path);
    if (entries.length === 0) this.emptyMatches++;
    if (entries.length === 0 && path !== '') this.folders.add(path);
    this.checkCount();
    const within = [...ancestors, identity];
    for (const entry of entries) await this.take(below(path, entry.name), within, entry.isSymbolicLink());
  }

  private checkCount(): void {
    if (this.files.size + this.folders.size > LIMITS.listedFiles)
      throw invalid(`there are more than ${LIMITS.listedFiles} files; pack them into an archive`);
  }

  private look(path: string, mayBeLinked: boolean): BigIntStats {
    const place = join(this.root, path);
    try {
      if (this.options.confined && mayBeLinked && !isWithin(this.root, realpathSync.native(place)))
        throw invalid(`${quotePath(path)} leads out of the task's folder through a link`);
      return statSync(place, { bigint: true });
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') throw fileError(quotePath(path), error);
      if (this.exists(path)) throw invalid(`${quotePath(path)} is a link to nothing`);
      throw fileError(quotePath(path), error);
    }
  }

  private exists(path: string): boolean {
    return this.tryStat(path, lstatSync) !== undefined;
  }

  private isFolder(path: string): boolean {
    return this.tryStat(path, statSync)?.isDirectory() ?? false;
  }

  private tryStat(path: string, stat: typeof statSync): Pick<BigIntStats, 'isDirectory'> | undefined {
    try {
      const stats = stat(join(this.root, path), { throwIfNoEntry: false });
      // Node has put this character in place of bytes, so the name that it gives is no file's.
      if (!stats && path.includes('\uFFFD') && stat === lstatSync)
        throw invalid(`the name of ${quotePath(path)} is not UTF-8`);
      return stats;
    } catch (error) {
      throw fileError(quotePath(path), error);
    }
  }

  private async entriesOf(path: string) {
    this.options.signal?.throwIfAborted();
    return readdir(join(this.root, path), { withFileTypes: true }).catch((error: unknown) => {
      throw fileError(quotePath(path || '.'), error);
    });
  }
}

function namesOf(pattern: string): string[] {
  return pattern.split('/').filter((name) => name !== '.');
}

/**
 * The files that patterns match in a folder, with all that lies in the folders which they match. Each pattern must
 * match something, which for a confined search must be a file. The patterns must have passed `patternFault`.
 */
export async function findFiles(root: string, patterns: string[], options: FindOptions = {}): Promise<Found> {
  const search = new Search(root, options);
  for (const pattern of patterns) {
    search.matches = search.emptyMatches = 0;
    await search.match('', namesOf(pattern));
    if (search.matches === 0 && (options.confined || search.emptyMatches === 0))
      throw invalid(`${quotePath(pattern)} matches no file`);
  }
  return {
    files: [...search.files.values()].sort((a, b) => (a.path < b.path ? -1 : 1)),
    folders: [...search.folders].sort(),
  };
}
