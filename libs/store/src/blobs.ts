import { createHash, randomUUID } from 'node:crypto';
import { invalid } from '@gridloom/errors';
import { LIMITS } from '@gridloom/proto';
import type { Database } from './database.ts';

/** Cuts a stream of any pieces into chunks of the stored size. */
async function* chunksOf(pieces: AsyncIterable<Buffer> | Iterable<Buffer>): AsyncGenerator<Buffer> {
  let pending: Buffer[] = [];
  let pendingBytes = 0;
  for await (const piece of pieces) {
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
  const dropChunks = (): Promise<unknown> => db.prisma.blobChunk.deleteMany({ where: { upload } });
  let size = 0;
  try {
    for await (const chunk of chunksOf(pieces)) {
      const number = size / LIMITS.blobChunkBytes;
      size += chunk.length;
      if (size > LIMITS.blobBytes) throw invalid(`a blob may be at most ${LIMITS.blobBytes / 2 ** 20} MiB`);
      digest.update(chunk);
      await db.sql.query('INSERT INTO blob_chunks (upload, number, data) VALUES ($1, $2, $3)', [upload, number, chunk]);
    }
  } catch (error) {
    await dropChunks().catch(() => undefined);
    throw error;
  }
  const hash = digest.digest('hex');
  // The claim comes first, so that a sweep cannot take an older copy away between the two statements.
  await db.sql.query(
    'INSERT INTO blob_uploads (hash, owner) VALUES ($1, $2) ON CONFLICT (hash, owner) DO UPDATE SET at = now()',
    [hash, owner],
  );
  const { count } = await db.prisma.blob.createMany({ data: [{ hash, upload, size }], skipDuplicates: true });
  if (count === 0) await dropChunks();
  return hash;
}

/** Undefined if there is no such blob. */
export async function openBlob(db: Database, hash: string): Promise<AsyncIterable<Buffer> | undefined> {
  const blob = await db.prisma.blob.findUnique({ where: { hash } });
  if (!blob) return undefined;
  return (async function* read() {
    for (let number = 0, left = Number(blob.size); left > 0; number++) {
      const { rows } = await db.sql.query<{ data: Buffer }>(
        'SELECT data FROM blob_chunks WHERE upload = $1 AND number = $2',
        [blob.upload, number],
      );
      const data = rows[0]?.data;
      if (!data) throw new Error(`blob ${hash} lacks chunk ${number}`);
      left -= data.length;
      yield data;
    }
  })();
}
