/** The archives that libraries are kept in. Gateways check one when it is pushed, and engines again as they unpack it. */
import { createReadStream } from 'node:fs';
import { mkdir, readdir } from 'node:fs/promises';
import { join, posix } from 'node:path';
import { create, Parser, type ReadEntry, Unpack } from 'tar';
import { GridloomError, invalid, messageOf } from '@gridloom/errors';
import { LIMITS } from '@gridloom/proto/limits';

export interface Contents {
  bytes: number;
  /** Those of the paths asked about that are there. */
  found: string[];
}

const FILES = ['File', 'OldFile', 'ContiguousFile'];
/** What an entry takes on disk at the least, so that a million empty files are not free. */
const ENTRY_BYTES = 4096;

function leaves(path: string): boolean {
  return posix.isAbsolute(path) || /^\.\.(\/|$)/.test(posix.normalize(path));
}

function checkEntry({ path, type, linkpath = '' }: ReadEntry): void {
  const name = JSON.stringify(path.slice(0, 200));
  if (posix.isAbsolute(path) || path.split('/').includes('..')) throw invalid(`${name} lies outside the archive`);
  if (FILES.includes(type) || type === 'Directory') return;
  if (type !== 'Link' && type !== 'SymbolicLink') throw invalid(`${name} is neither a file, a folder nor a link`);
  const target = type === 'Link' ? linkpath : posix.join(posix.dirname(path), linkpath);
  if (posix.isAbsolute(linkpath) || leaves(target)) throw invalid(`${name} is a link that leads outside the archive`);
}

async function feed(parser: Parser, source: AsyncIterable<Buffer>, ended: 'end' | 'close'): Promise<void> {
  const finished = new Promise<void>((resolve, reject) => {
    parser.on(ended, resolve).on('error', (error: unknown) => {
      reject(error instanceof GridloomError ? error : invalid(`it is not a sound tar archive: ${messageOf(error)}`));
    });
  });
  let drained = (): void => undefined;
  parser.on('drain', () => drained());
  const failed = new AbortController();
  finished.catch(() => {
    failed.abort();
    drained();
  });
  for await (const chunk of source) {
    if (!parser.write(chunk) && !failed.signal.aborted) await new Promise<void>((resolve) => (drained = resolve));
    if (failed.signal.aborted) break;
  }
  if (!failed.signal.aborted) parser.end();
  await finished;
}

/** Reads a whole archive, and refuses one that is corrupt, too large, or would write outside its folder. */
export async function inspectArchive(source: AsyncIterable<Buffer>, wanted: string[] = []): Promise<Contents> {
  const contents: Contents = { bytes: 0, found: [] };
  const parser: Parser = new Parser({
    strict: true,
    onReadEntry(entry) {
      try {
        checkEntry(entry);
        contents.bytes += Math.max(entry.size, ENTRY_BYTES);
        if (contents.bytes > LIMITS.libraryBytes)
          throw invalid(`it unpacks to over the limit of ${LIMITS.libraryBytes / 2 ** 30} GiB`);
        const path = posix.normalize(entry.path);
        if (wanted.includes(path)) contents.found.push(path);
      } catch (error) {
        parser.emit('error', error);
      }
      entry.resume();
    },
  });
  await feed(parser, source, 'end');
  if (contents.bytes === 0) throw invalid('it holds no files');
  return contents;
}

/** The archive must have passed `inspectArchive`. Nothing is written through a link. */
export async function unpackArchive(file: string, folder: string): Promise<void> {
  await mkdir(folder);
  await feed(new Unpack({ cwd: folder, strict: true, preserveOwner: false }), createReadStream(file), 'close');
}

async function pathsIn(root: string, folder = ''): Promise<string[]> {
  const entries = await readdir(join(root, folder), { withFileTypes: true });
  const paths: string[] = [];
  for (const entry of entries.sort((a, b) => (a.name < b.name ? -1 : 1))) {
    if (entry.name === '.git') continue;
    const path = posix.join(folder, entry.name);
    // To the library, a name that starts with @ means the entries of another archive.
    paths.push(`./${path}`);
    if (entry.isDirectory()) for (const inner of await pathsIn(root, path)) paths.push(inner);
  }
  return paths;
}

/** The same files give the same bytes, whenever and by whomever they were written. */
export async function packFolder(folder: string, file: string): Promise<void> {
  const paths = await pathsIn(folder);
  if (paths.length === 0) throw invalid(`${folder}: it holds no files`);
  await create(
    { cwd: folder, file, gzip: true, portable: true, noMtime: true, noDirRecurse: true, strict: true },
    paths,
  );
}
