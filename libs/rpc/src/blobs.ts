import { createHash } from 'node:crypto';
import type { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { GridloomError, invalid } from '@gridloom/errors';
import {
  BlobServiceService as Blobs,
  type GetBlobResponse,
  LIMITS,
  moveFromBlob,
  moveToBlob,
  type Payload,
  payloadBytes,
} from '@gridloom/proto';
import type { Line } from './channel.ts';
import type { Connection } from './connection.ts';

/** Gives the same bytes from their start each time that it is called. */
export type BlobSource = () => AsyncIterable<Buffer> | Iterable<Buffer>;

export function* piecesOf(data: Buffer): Generator<Buffer> {
  for (let at = 0; at < data.length; at += LIMITS.blobChunkBytes) yield data.subarray(at, at + LIMITS.blobChunkBytes);
}

function upload({ client, metadata }: Line, source: BlobSource, stop: AbortSignal): Promise<string> {
  const { path, requestSerialize, responseDeserialize } = Blobs.putBlob;
  return new Promise((resolve, reject) => {
    const answered = new AbortController();
    const call = client.makeClientStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      metadata,
      (error, answer) => {
        if (error) reject(error);
        else resolve(answer?.hash ?? '');
        answered.abort();
      },
    );
    stop.addEventListener('abort', () => call.cancel());
    async function* requests(): AsyncGenerator<{ data: Buffer }> {
      for await (const data of source()) yield { data };
    }
    pipeline(requests, call as Writable, { signal: answered.signal }).catch((error: unknown) => {
      if (answered.signal.aborted) return;
      reject(error instanceof Error ? error : new Error(String(error)));
      call.cancel();
    });
  });
}

/** Returns the hash. Bytes that the grid has already are not sent again. */
export async function putBlobFrom(connection: Connection, source: BlobSource, signal?: AbortSignal): Promise<string> {
  const digest = createHash('sha256');
  let bytes = 0;
  for await (const data of source()) {
    signal?.throwIfAborted();
    if ((bytes += data.length) > LIMITS.blobBytes)
      throw invalid(`it is over the limit of ${LIMITS.blobBytes / 2 ** 30} GiB`);
    digest.update(data);
  }
  const hash = digest.digest('hex');
  if ((await connection.call(Blobs.hasBlob, { hash }, signal)).stored) return hash;
  if ((await connection.retry(signal, (line, stop) => upload(line, source, stop))) !== hash)
    throw invalid('it changed while it was being uploaded');
  return hash;
}

/** For a value, which whoever reads it holds in memory. */
export async function putBlob(connection: Connection, data: Buffer, signal?: AbortSignal): Promise<string> {
  if (data.length > LIMITS.valueBytes)
    throw invalid(`${data.length} bytes is over the limit of ${LIMITS.valueBytes / 2 ** 20} MiB`);
  return putBlobFrom(connection, () => piecesOf(data), signal);
}

/** Each piece once, going on after a broken connection. It checks the hash at the end, and so trust none before. */
export async function* readBlob(
  connection: Connection,
  hash: string,
  signal?: AbortSignal,
): AsyncGenerator<GetBlobResponse> {
  const digest = createHash('sha256');
  let offset = 0;
  for await (const response of connection.stream(Blobs.getBlob, () => ({ hash, offset }), signal)) {
    digest.update(response.data);
    offset += response.data.length;
    yield response;
  }
  if (digest.digest('hex') !== hash) throw new GridloomError('internal', `blob ${hash} is corrupt`);
}

async function getBlob(connection: Connection, hash: string, signal?: AbortSignal): Promise<Buffer> {
  const chunks: Buffer[] = [];
  for await (const { data } of readBlob(connection, hash, signal)) chunks.push(data);
  return Buffer.concat(chunks);
}

export function isLarge(payload: Payload | undefined): payload is Payload {
  return payloadBytes(payload) > LIMITS.inlinePayloadBytes;
}

export function uploadPayload(connection: Connection, payload: Payload, signal?: AbortSignal): Promise<Payload> {
  return moveToBlob(payload, (data) => putBlob(connection, data, signal));
}

export function downloadPayload(connection: Connection, payload: Payload, signal?: AbortSignal): Promise<Payload> {
  return moveFromBlob(payload, (hash) => getBlob(connection, hash, signal));
}
