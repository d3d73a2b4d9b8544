/** Files on the client's machine, as data elements and libraries. */
import { createReadStream, createWriteStream } from 'node:fs';
import { mkdtemp, rm, stat } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pipeline } from 'node:stream/promises';
import { fileError } from '@gridloom/errors';
import { type Library, LibraryServiceService, LIMITS, type PushLibraryRequest } from '@gridloom/proto';
import { putBlobFrom } from './blobs/upload.ts';
import type { Connection } from './connection.ts';

/** Stores whatever `write` puts in a temporary file. An upload may have to start again, which a stream cannot. */
async function putWritten(
  connection: Connection,
  write: (file: string) => Promise<void>,
  signal?: AbortSignal,
): Promise<string> {
  const folder = await mkdtemp(join(tmpdir(), 'gridloom-upload-'));
  try {
    await write(join(folder, 'file'));
    return await putFile(connection, join(folder, 'file'), signal);
  } finally {
    await rm(folder, { recursive: true, force: true });
  }
}

export function putStream(
  connection: Connection,
  source: AsyncIterable<Uint8Array>,
  signal?: AbortSignal,
): Promise<string> {
  return putWritten(connection, (file) => pipeline(source, createWriteStream(file), { signal }), signal);
}

export async function putFile(connection: Connection, path: string, signal?: AbortSignal): Promise<string> {
  const open = () => createReadStream(path, { highWaterMark: LIMITS.blobChunkBytes });
  try {
    return await ((await stat(path)).isFile()
      ? putBlobFrom(connection, open, signal)
      : putStream(connection, open(), signal));
  } catch (error) {
    throw signal?.aborted ? error : fileError(path, error);
  }
}

/** `path` is a folder, or a tar archive. */
export async function pushLibrary(
  connection: Connection,
  path: string,
  library: Omit<PushLibraryRequest, 'hash'>,
  signal?: AbortSignal,
): Promise<Library> {
  const pack = async (file: string): Promise<void> => {
    const { packFolder } = await import('@gridloom/archives');
    await packFolder(path, file).catch((error: unknown) => Promise.reject(fileError(path, error)));
  };
  const found = await stat(path).catch((error: unknown) => Promise.reject(fileError(path, error)));
  const hash = await (found.isDirectory() ? putWritten(connection, pack, signal) : putFile(connection, path, signal));
  const response = await connection.call(
    LibraryServiceService.pushLibrary,
    { ...library, hash },
    signal,
    PUSH_DEADLINE_MS,
  );
  return response.library as Library;
}

/** The grid reads the whole archive before it answers. */
const PUSH_DEADLINE_MS = 1_800_000;
