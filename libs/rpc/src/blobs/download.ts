/** Reading blobs. Each is checked against its hash, so that no fault of a disk or a store can change a value. */
import { createHash } from 'node:crypto';
import { GridloomError } from '@gridloom/errors';
import { BLOB_SERVICE, type BlobContent, free, freeMemory, type GetBlobResponse, LIMITS } from '@gridloom/proto';
import type { Connection } from '../connection.ts';
import { callForBatch } from './batch-calls.ts';

/** Until it is known how large they are, so many are asked for. */
const FIRST_BATCH_BLOBS = 64;

export interface IncomingBlob {
  hash: string;
  bytes: number;
  /** Whether its bytes are here already. Otherwise they begin to come when `pieces` is read, which may be at any time. */
  whole: boolean;
  /** It throws if the blob is missing or corrupt, which may show only at its end: so trust no piece before. */
  pieces: AsyncIterable<Buffer> | Iterable<Buffer>;
}

const corrupt = (hash: string): GridloomError => new GridloomError('internal', `blob ${hash} is corrupt`);

/** Each piece once, going on after a broken connection. It checks the hash at the end, and so trust none before. */
export async function* readBlob(
  connection: Connection,
  hash: string,
  signal?: AbortSignal,
): AsyncGenerator<GetBlobResponse> {
  const digest = createHash('sha256');
  let offset = 0;
  for await (const response of connection.stream(BLOB_SERVICE.getBlob, () => ({ hash, offset }), signal)) {
    digest.update(response.data);
    offset += response.data.length;
    yield response;
  }
  if (digest.digest('hex') !== hash) throw corrupt(hash);
}

/** An old broker tells a blob's size only with its first piece. */
async function sizeOf(connection: Connection, hash: string, signal?: AbortSignal): Promise<BlobContent> {
  const content = { data: Buffer.alloc(0), totalBytes: 0, error: '' };
  try {
    for await (const response of readBlob(connection, hash, signal)) return { ...content, ...response };
    return content;
  } catch (error) {
    if (error instanceof GridloomError && error.code === 'not-found') return { ...content, error: error.message };
    throw error;
  }
}

function incoming(
  connection: Connection,
  hash: string,
  content: BlobContent,
  freeing: boolean,
  signal?: AbortSignal,
): IncomingBlob {
  const { data, totalBytes: bytes, error } = content;
  function* checked(): Generator<Buffer> {
    if (error !== '') throw new GridloomError('not-found', error);
    if (createHash('sha256').update(data).digest('hex') !== hash) throw corrupt(hash);
    yield data;
  }
  async function* streamed(): AsyncGenerator<Buffer> {
    for await (const { data } of readBlob(connection, hash, signal)) {
      yield data;
      if (freeing) free(data);
    }
  }
  const whole = error !== '' || data.length === bytes;
  return { hash, bytes, whole, pieces: whole ? checked() : streamed() };
}

/**
 * In order, and many with each call. It reads one batch ahead of its caller, and no more.
 * With `freeing`, each blob and each piece is good only until the next is asked for.
 */
export async function* readBlobs(
  connection: Connection,
  hashes: string[],
  signal?: AbortSignal,
  { freeing = false } = {},
): AsyncGenerator<IncomingBlob> {
  const ask = async (from: number, count: number): Promise<BlobContent[]> => {
    const request = { hashes: hashes.slice(from, from + Math.min(count, LIMITS.batchBlobs)) };
    if (request.hashes.length === 0) return [];
    const response = await callForBatch(connection, BLOB_SERVICE.getBlobs, request, signal);
    return response?.blobs ?? [await sizeOf(connection, hashes[from] as string, signal)];
  };
  let next = ask(0, FIRST_BATCH_BLOBS);
  for (let at = 0; at < hashes.length;) {
    const contents = await next;
    next = ask(at + contents.length, 2 * contents.length);
    next.catch(() => undefined);
    for (const content of contents) yield incoming(connection, hashes[at++] as string, content, freeing, signal);
    if (freeing) freeMemory(contents.find(({ data }) => data.length > 0)?.data.buffer);
  }
}

/** Its bytes in a buffer of their own, as a user may keep them, or view them as an array of any type. */
export async function wholeOf({ bytes, pieces }: IncomingBlob): Promise<Buffer> {
  const whole = Buffer.allocUnsafeSlow(bytes);
  let at = 0;
  for await (const piece of pieces) at += piece.copy(whole, at);
  return whole;
}
