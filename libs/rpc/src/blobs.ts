import { createHash } from 'node:crypto';
import { Readable, type Writable } from 'node:stream';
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

const hashOf = (data: Buffer): string => createHash('sha256').update(data).digest('hex');

function* chunksOf(data: Buffer): Generator<{ data: Buffer }> {
  for (let at = 0; at < data.length; at += LIMITS.blobChunkBytes) {
    yield { data: data.subarray(at, at + LIMITS.blobChunkBytes) };
  }
}

function upload({ client, metadata }: Line, data: Buffer, stop: AbortSignal): Promise<void> {
  const { path, requestSerialize, responseDeserialize } = Blobs.putBlob;
  return new Promise((resolve, reject) => {
    const call = client.makeClientStreamRequest(path, requestSerialize, responseDeserialize, metadata, (error) => {
      if (error) reject(error);
      else resolve();
    });
    stop.addEventListener('abort', () => call.cancel());
    Readable.from(chunksOf(data)).pipe(call.on('error', () => undefined) as Writable);
  });
}

/** Returns the hash. Bytes that the grid has already are not sent again. */
export async function putBlob(connection: Connection, data: Buffer, signal?: AbortSignal): Promise<string> {
  if (data.length > LIMITS.blobBytes) {
    throw invalid(`${data.length} bytes is over the limit of ${LIMITS.blobBytes / 2 ** 20} MiB`);
  }
  const hash = hashOf(data);
  const { stored } = await connection.call(Blobs.hasBlob, { hash }, signal);
  if (!stored) await connection.retry(signal, (line, stop) => upload(line, data, stop));
  return hash;
}

export function getBlob(connection: Connection, hash: string, signal?: AbortSignal): Promise<Buffer> {
  const { path, requestSerialize, responseDeserialize } = Blobs.getBlob;
  return connection.retry(signal, async ({ client, metadata }, stop) => {
    const call = client.makeServerStreamRequest(path, requestSerialize, responseDeserialize, { hash }, metadata);
    stop.addEventListener('abort', () => call.cancel());
    const chunks: Buffer[] = [];
    for await (const { data } of call as AsyncIterable<GetBlobResponse>) chunks.push(data);
    const data = Buffer.concat(chunks);
    if (hashOf(data) !== hash) throw new GridloomError('internal', `blob ${hash} is corrupt`);
    return data;
  });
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
