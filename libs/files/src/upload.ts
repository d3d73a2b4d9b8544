/** Stores files and lists of them as blobs. */
import { closeSync, createReadStream, fstatSync, openSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { fileError, invalid } from '@gridloom/errors';
import { type FileList, LIMITS, type ListedFile, type Payload, quotePath } from '@gridloom/proto';
import { type BlobSource, type Connection, piecesOf, putBlobsFrom } from '@gridloom/rpc';
import { type FoundFile, versionOf } from './find.ts';
import { SMALL_FILE_BYTES } from './write.ts';

/** Small files are read without letting others run, so only so many go in one call. */
const FILES_AT_ONCE = 1000;

function changed({ path }: FoundFile): Error {
  return invalid(`${quotePath(path)} changed while it was being read`);
}

function* readSmall(place: string, file: FoundFile): Generator<Buffer> {
  let data: Buffer;
  let fd: number | undefined;
  try {
    fd = openSync(place, 'r');
    data = readFileSync(fd);
    if (data.length !== file.bytes || versionOf(fstatSync(fd, { bigint: true })) !== file.version) throw changed(file);
  } catch (error) {
    throw fileError(quotePath(file.path), error);
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
  yield data;
}

async function* readLarge(place: string, file: FoundFile): AsyncGenerator<Buffer> {
  try {
    const pieces = createReadStream(place, { highWaterMark: LIMITS.blobChunkBytes, end: file.bytes - 1 });
    yield* pieces as AsyncIterable<Buffer>;
    if (versionOf(statSync(place, { bigint: true })) !== file.version) throw changed(file);
  } catch (error) {
    throw fileError(quotePath(file.path), error);
  }
}

/** Each reading ends in an error unless the file is still as it was found, so no mix of two versions is ever stored. */
function sourceOf(root: string, file: FoundFile): BlobSource {
  return () => (file.bytes <= SMALL_FILE_BYTES ? readSmall : readLarge)(join(root, file.path), file);
}

/** Gives them in order, some at a time. What the grid has already is not sent again. */
export async function* uploadFiles(
  connection: Connection,
  root: string,
  files: FoundFile[],
  signal?: AbortSignal,
): AsyncGenerator<ListedFile[]> {
  for (let first = 0; first < files.length; first += FILES_AT_ONCE) {
    const some = files.slice(first, first + FILES_AT_ONCE);
    const sources = some.map((file) => sourceOf(root, file));
    const hashes = await putBlobsFrom(connection, sources, signal);
    yield some.map(({ path, bytes, executable }, at) => ({ path, bytes, hash: hashes[at] as string, executable }));
  }
}

/** A payload for each list, in order. */
export async function packFileLists(
  connection: Connection,
  lists: FileList[],
  signal?: AbortSignal,
): Promise<Payload[]> {
  const texts = lists.map((list) => Buffer.from(JSON.stringify(list)));
  if (texts.some(({ length }) => length > LIMITS.fileListBytes))
    throw invalid(`the list of the files is over ${LIMITS.fileListBytes / 2 ** 20} MiB; pack them into an archive`);
  const isLong = ({ length }: Buffer): boolean => length > LIMITS.inlineFileListBytes;
  const sources = texts.filter(isLong).map((text) => () => piecesOf(text));
  const hashes = sources.length > 0 ? await putBlobsFrom(connection, sources, signal) : [];
  let next = 0;
  return texts.map((text) => (isLong(text) ? { jsonBlob: hashes[next++] } : { json: text.toString() }));
}
