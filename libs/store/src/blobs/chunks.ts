/** A blob is stored in chunks of one size, but for its last. */
import { LIMITS } from '@gridloom/proto';
import type { ChunkId, Upload } from './outside-store.ts';

export function chunkCount(bytes: number): number {
  return Math.ceil(bytes / LIMITS.blobChunkBytes);
}

export function chunksIn({ upload, data }: Upload): (ChunkId & Upload)[] {
  return Array.from({ length: chunkCount(data.length) }, (_, number) => ({
    upload,
    number,
    data: data.subarray(number * LIMITS.blobChunkBytes, (number + 1) * LIMITS.blobChunkBytes),
  }));
}

/** Cuts a stream of any pieces into chunks. */
export async function* chunksOf(pieces: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer> {
  let pending: Buffer[] = [];
  let pendingBytes = 0;
  for await (const piece of pieces) {
    if (pendingBytes === 0 && piece.length === LIMITS.blobChunkBytes) {
      yield piece;
      continue;
    }
    pending.push(piece);
    pendingBytes += piece.length;
    if (pendingBytes < LIMITS.blobChunkBytes) continue;
    let rest = Buffer.concat(pending);
    for (; rest.length >= LIMITS.blobChunkBytes; rest = rest.subarray(LIMITS.blobChunkBytes)) {
      yield rest.subarray(0, LIMITS.blobChunkBytes);
    }
    pending = [rest];
    pendingBytes = rest.length;
  }
  if (pendingBytes > 0) yield Buffer.concat(pending);
}
