/** Reading blobs, wherever their bytes lie. */
import pg from 'pg';
import { GridloomError } from '@gridloom/errors';
import { notePassed } from '@gridloom/processes';
import { LIMITS } from '@gridloom/proto';
import { binaryRows } from '../binary-rows.ts';
import { type Database, outsideOf } from '../database.ts';
import { type BlobReader, findBlobs, type StoredBlob } from './access.ts';
import { chunkCount } from './chunks.ts';
import { mapSeveral, readAhead } from './overlap.ts';

export interface OpenBlob {
  bytes: number;
  chunks: AsyncIterable<Buffer>;
}

function lacking({ hash }: StoredBlob): GridloomError {
  return new GridloomError('not-found', `blob ${hash} lacks some of its bytes`);
}

function chunksFrom(db: Database, blob: StoredBlob, first: number): AsyncIterable<Buffer> {
  const { upload, bytes } = blob;
  if (blob.outside) return outsideOf(db).read(upload, bytes, first);
  return readAhead(first, chunkCount(bytes), async (number) => {
    const select = `SELECT data FROM blob_chunks WHERE upload = ${pg.escapeLiteral(upload)} AND number = ${number}`;
    const [row] = await binaryRows<[Buffer]>(db, select);
    if (!row) throw lacking(blob);
    return row[0];
  });
}

/** Its bytes from `offset` on. Undefined if there is no such blob for this reader. */
export async function openBlob(
  db: Database,
  hash: string,
  offset: number,
  reader: BlobReader = {},
): Promise<OpenBlob | undefined> {
  const blob = (await findBlobs(db, reader, [hash])).get(hash);
  async function* chunks(found: StoredBlob): AsyncGenerator<Buffer> {
    let skip = offset % LIMITS.blobChunkBytes;
    for await (const chunk of chunksFrom(db, found, Math.floor(offset / LIMITS.blobChunkBytes))) {
      notePassed(chunk.length);
      yield chunk.subarray(skip);
      skip = 0;
    }
  }
  return blob && { bytes: blob.bytes, chunks: chunks(blob) };
}

/** By upload. */
async function chunksInPostgres(db: Database, blobs: StoredBlob[]): Promise<Map<string, Buffer[]>> {
  const chunks = new Map(blobs.map(({ upload }) => [upload, [] as Buffer[]]));
  if (chunks.size === 0) return chunks;
  const uploads = pg.escapeLiteral(JSON.stringify([...chunks.keys()]));
  const rows = await binaryRows<[Buffer, Buffer, Buffer]>(
    db,
    `SELECT chunk.* FROM json_array_elements_text(${uploads}) AS wanted,
       LATERAL (SELECT upload, number, data FROM blob_chunks WHERE upload = wanted OFFSET 0) chunk`,
  );
  for (const [upload, number, data] of rows) (chunks.get(upload.toString()) ?? [])[number.readInt32BE()] = data;
  return chunks;
}

async function wholeOf(db: Database, blob: StoredBlob, chunks: Buffer[]): Promise<Buffer | GridloomError> {
  try {
    if (blob.outside) for await (const chunk of chunksFrom(db, blob, 0)) chunks.push(chunk);
  } catch (error) {
    if (error instanceof GridloomError && error.code !== 'unreachable') return error;
    throw error;
  }
  if (chunks.reduce((sum, chunk) => sum + chunk.length, 0) !== blob.bytes) return lacking(blob);
  return chunks.length === 1 ? (chunks[0] as Buffer) : Buffer.concat(chunks);
}

/** By hash, the whole of each, or why it is lost; one must not fail the others. They must fit in memory. */
export async function readBlobs(db: Database, blobs: StoredBlob[]): Promise<Map<string, Buffer | GridloomError>> {
  const inside = await chunksInPostgres(
    db,
    blobs.filter(({ outside }) => !outside),
  );
  const contents = await mapSeveral(
    [...new Set(blobs)],
    async (blob) => [blob.hash, await wholeOf(db, blob, inside.get(blob.upload) ?? [])] as const,
  );
  notePassed(blobs.reduce((sum, { bytes }) => sum + bytes, 0));
  return new Map(contents);
}
