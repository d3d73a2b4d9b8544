import { createHash, randomUUID } from 'node:crypto';
import { invalid } from '@gridloom/errors';
import { notePassed } from '@gridloom/processes';
import { LIMITS } from '@gridloom/proto';
import type { Database } from '../database.ts';
import { getChunk, putChunk, removeChunks } from './chunks.ts';

/** So many chunks are on their way at once, which hides the time that each takes. */
const CHUNKS_AT_ONCE = 3;

/** Until it is awaited in its turn, its failure must not count as unhandled. */
function begun<Value>(work: Promise<Value>): Promise<Value> {
  work.catch(() => undefined);
  return work;
}

/** Cuts a stream of any pieces into chunks of the stored size. */
async function* chunksOf(pieces: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer> {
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

/** Chunks are stored under a random id, and get their hash's name only when all are there. Returns the hash. */
export async function putBlob(
  db: Database,
  owner: string,
  pieces: AsyncIterable<Buffer> | Iterable<Buffer>,
): Promise<string> {
  const upload = randomUUID();
  const digest = createHash('sha256');
  const writes: Promise<void>[] = [];
  let size = 0;
  try {
    for await (const chunk of chunksOf(pieces)) {
      const number = size / LIMITS.blobChunkBytes;
      size += chunk.length;
      if (size > LIMITS.blobBytes) throw invalid(`a blob may be at most ${LIMITS.blobBytes / 2 ** 30} GiB`);
      digest.update(chunk);
      notePassed(chunk.length);
      if (writes.push(begun(putChunk(db, upload, number, chunk))) === CHUNKS_AT_ONCE) await writes.shift();
    }
    await Promise.all(writes);
  } catch (error) {
    await Promise.allSettled(writes);
    await removeChunks(db, upload).catch(() => undefined);
    throw error;
  }
  const hash = digest.digest('hex');
  // The claim comes first, so that a sweep cannot take an older copy away between the two statements.
  await db.sql.query(
    'INSERT INTO blob_uploads (hash, owner) VALUES ($1, $2) ON CONFLICT (hash, owner) DO UPDATE SET at = now()',
    [hash, owner],
  );
  const { count } = await db.prisma.blob.createMany({ data: [{ hash, upload, size }], skipDuplicates: true });
  if (count === 0) await removeChunks(db, upload);
  return hash;
}

export interface OpenBlob {
  bytes: number;
  chunks: AsyncIterable<Buffer>;
}

/** Its bytes from `offset` on. Undefined if there is no such blob. */
export async function openBlob(db: Database, hash: string, offset: number): Promise<OpenBlob | undefined> {
  const blob = await db.prisma.blob.findUnique({ where: { hash } });
  if (!blob) return undefined;
  const bytes = Number(blob.size);
  async function* chunks(upload: string): AsyncGenerator<Buffer> {
    const reads: Promise<Buffer>[] = [];
    let next = Math.floor(offset / LIMITS.blobChunkBytes);
    for (let skip = offset % LIMITS.blobChunkBytes; ; skip = 0) {
      while (reads.length < CHUNKS_AT_ONCE && next * LIMITS.blobChunkBytes < bytes)
        reads.push(begun(getChunk(db, upload, next++)));
      const chunk = await reads.shift();
      if (!chunk) return;
      notePassed(chunk.length);
      yield chunk.subarray(skip);
    }
  }
  return { bytes, chunks: chunks(blob.upload) };
}
