/** Values that are too large to travel in their messages. */
import { blobOf, free, LIMITS, moveToBlob, type Payload, payloadBytes, withContent } from '@gridloom/proto';
import type { Connection } from '../connection.ts';
import { type IncomingBlob, readBlobs, wholeOf } from './download.ts';
import { uploaderOf } from './upload.ts';

export function isLarge(payload: Payload | undefined): payload is Payload {
  // Text has at least a byte for each character, and at most three.
  const length = payload?.json?.length;
  if (length !== undefined && (length > LIMITS.inlinePayloadBytes || 3 * length <= LIMITS.inlinePayloadBytes))
    return length > LIMITS.inlinePayloadBytes;
  return payloadBytes(payload) > LIMITS.inlinePayloadBytes;
}

export function uploadPayload(connection: Connection, payload: Payload, signal?: AbortSignal): Promise<Payload> {
  return moveToBlob(payload, async (data) => {
    const hash = await uploaderOf(connection).put(data, signal);
    if (payload.json !== undefined) free(data);
    return hash;
  });
}

async function filled(payload: Payload, blob: IncomingBlob): Promise<Payload> {
  // Text needs no buffer of its own.
  if (blob.whole && payload.jsonBlob !== undefined)
    for await (const piece of blob.pieces) return withContent(payload, piece);
  const data = await wholeOf(blob);
  const whole = withContent(payload, data);
  if (whole.json !== undefined) free(data);
  return whole;
}

/** Each with its bytes in it, in order. */
export async function* downloadPayloads(
  connection: Connection,
  payloads: (Payload | undefined)[],
  signal?: AbortSignal,
): AsyncGenerator<Payload | undefined> {
  const hashes = payloads.flatMap((payload) => blobOf(payload) ?? []);
  const blobs = readBlobs(connection, hashes, signal, { freeing: true });
  for (const payload of payloads) {
    const next = blobOf(payload) === undefined ? undefined : await blobs.next();
    yield payload && next && !next.done ? await filled(payload, next.value) : payload;
  }
  await blobs.next();
}

export async function downloadPayload(
  connection: Connection,
  payload: Payload,
  signal?: AbortSignal,
): Promise<Payload> {
  for await (const downloaded of downloadPayloads(connection, [payload], signal)) return downloaded ?? payload;
  return payload;
}
