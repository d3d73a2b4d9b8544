/** Values that are too large to travel in their messages. */
import { blobOf, LIMITS, moveToBlob, type Payload, payloadBytes, withContent } from '@gridloom/proto';
import type { Connection } from '../connection.ts';
import { readBlobs, wholeOf } from './download.ts';
import { uploaderOf } from './upload.ts';

export function isLarge(payload: Payload | undefined): payload is Payload {
  return payloadBytes(payload) > LIMITS.inlinePayloadBytes;
}

export function uploadPayload(connection: Connection, payload: Payload, signal?: AbortSignal): Promise<Payload> {
  return moveToBlob(payload, (data) => uploaderOf(connection).put(data, signal));
}

/** Each with its bytes in it, in order. */
export async function* downloadPayloads(
  connection: Connection,
  payloads: (Payload | undefined)[],
  signal?: AbortSignal,
): AsyncGenerator<Payload | undefined> {
  const blobs = readBlobs(
    connection,
    payloads.flatMap((payload) => blobOf(payload) ?? []),
    signal,
  );
  for (const payload of payloads) {
    const next = blobOf(payload) === undefined ? undefined : await blobs.next();
    yield payload && next && !next.done ? withContent(payload, await wholeOf(next.value)) : payload;
  }
}

export async function downloadPayload(
  connection: Connection,
  payload: Payload,
  signal?: AbortSignal,
): Promise<Payload> {
  for await (const downloaded of downloadPayloads(connection, [payload], signal)) return downloaded ?? payload;
  return payload;
}
