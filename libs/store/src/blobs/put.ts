/**
 * Storing blobs. Whoever relies on a stored copy locks its row and claims it in one statement. The sweep takes only
 * rows that it can lock, and then looks at the claims again; so it never takes a copy that was just promised.
 * Rows are locked in the order of their hashes, so that two batches cannot wait for each other.
 */
import { createHash, randomUUID } from 'node:crypto';
import { invalid } from '@gridloom/errors';
import { notePassed } from '@gridloom/processes';
import { free, LIMITS } from '@gridloom/proto';
import { byteas, floats, ints, texts } from '../columns.ts';
import type { Database } from '../database.ts';
import { claimStored } from './access.ts';
import { chunksIn, chunksOf } from './chunks.ts';
import type { ChunkId, ChunkWriter, OutsideStore, Upload } from './outside-store.ts';
import { begun, CHUNKS_AT_ONCE } from './overlap.ts';
import { removeUploads } from './remove.ts';

interface NewBlob {
  hash: string;
  upload: string;
  bytes: number;
}

/** An update that changes nothing still locks the row. Only the chunks of blobs that were not there are written. */
const NAME = `
  WITH named AS (
    INSERT INTO blobs (hash, upload, size)
    SELECT * FROM unnest($2::text[], $3::text[], $4::float8[]) ORDER BY 1
    ON CONFLICT (hash) DO UPDATE SET size = excluded.size WHERE false RETURNING upload),
  claimed AS (
    INSERT INTO blob_uploads (hash, owner)
    SELECT hash, $1 FROM unnest($2::text[]) AS hash WHERE (SELECT count(*) FROM named) >= 0 ORDER BY 1
    ON CONFLICT (hash, owner) DO UPDATE SET at = now()),
  written AS (
    INSERT INTO blob_chunks (upload, number, data)
    SELECT * FROM (SELECT unnest($5::text[]) AS upload, unnest($6::int[]), unnest($7::bytea[])) chunk
    WHERE (upload IN (SELECT upload FROM named)) IS TRUE)
  SELECT array_agg(upload) AS uploads FROM named`;

/** Gives uploads their hashes' names, with any chunks that go into Postgres. Returns those that were there already. */
async function name(
  db: Database,
  owner: string,
  blobs: NewBlob[],
  chunks: (ChunkId & Upload)[] = [],
): Promise<string[]> {
  const contents = byteas(chunks, ({ data }) => data);
  const { rows } = await db.hot.query<{ uploads: string[] | null }>({
    name: 'name-blobs',
    text: NAME,
    values: [
      owner,
      texts(blobs, ({ hash }) => hash),
      texts(blobs, ({ upload }) => upload),
      floats(blobs, ({ bytes }) => bytes),
      texts(chunks, ({ upload }) => upload),
      ints(chunks, ({ number }) => number),
      contents,
    ],
  });
  free(contents);
  const named = new Set(rows[0]?.uploads);
  return blobs.map(({ upload }) => upload).filter((upload) => !named.has(upload));
}

async function addChunkRows(db: Database, chunks: (ChunkId & { data?: Buffer })[]): Promise<void> {
  const contents = byteas(chunks, ({ data }) => data);
  await db.hot.query({
    name: 'add-chunks',
    text: 'INSERT INTO blob_chunks (upload, number, data) SELECT unnest($1::text[]), unnest($2::int[]), unnest($3::bytea[])',
    values: [texts(chunks, ({ upload }) => upload), ints(chunks, ({ number }) => number), contents],
  });
  free(contents);
}

async function putOutside(
  db: Database,
  outside: OutsideStore,
  owner: string,
  all: (NewBlob & Upload)[],
): Promise<void> {
  const stored = await claimStored(
    db,
    owner,
    all.map(({ hash }) => hash),
  );
  const blobs = all.filter(({ hash }) => !stored.has(hash));
  if (blobs.length === 0) return;
  const filled = blobs.filter(({ bytes }) => bytes > 0);
  const chunks = filled.flatMap(chunksIn).filter(({ number }) => number === 0 || outside.keepsChunksApart);
  await addChunkRows(
    db,
    chunks.map(({ upload, number }) => ({ upload, number })),
  );
  try {
    await outside.putAll(filled);
  } catch (error) {
    await removeUploads(
      db,
      filled.map(({ upload }) => upload),
    ).catch(() => undefined);
    throw error;
  }
  await removeUploads(db, await name(db, owner, blobs));
}

/** Stores blobs that are in memory, and returns their hashes. In Postgres, that is one statement for all. */
export async function putBlobs(
  db: Database,
  owner: string,
  contents: Buffer[],
  { inPostgres = false } = {},
): Promise<string[]> {
  const batch = randomUUID();
  const distinct = new Map<string, NewBlob & Upload>();
  const hashes = contents.map((data, at) => {
    const hash = createHash('sha256').update(data).digest('hex');
    distinct.set(hash, { hash, upload: `${batch}-${at}`, bytes: data.length, data });
    return hash;
  });
  const blobs = [...distinct.values()];
  if (blobs.length === 0) return hashes;
  if (db.outside && !inPostgres) await putOutside(db, db.outside, owner, blobs);
  else await name(db, owner, blobs, blobs.flatMap(chunksIn));
  notePassed(contents.reduce((sum, data) => sum + data.length, 0));
  return hashes;
}

async function writerFor(db: Database, upload: string): Promise<ChunkWriter> {
  const { outside } = db;
  if (!outside) {
    const nothing = (): Promise<void> => Promise.resolve();
    return { write: (number, data) => addChunkRows(db, [{ upload, number, data }]), sync: nothing, close: nothing };
  }
  await addChunkRows(db, [{ upload, number: 0 }]);
  const writer = await outside.create(upload);
  if (!outside.keepsChunksApart) return writer;
  const write = async (number: number, data: Buffer): Promise<void> => {
    if (number > 0) await addChunkRows(db, [{ upload, number }]);
    await writer.write(number, data);
  };
  return { ...writer, write };
}

async function writeChunks(writer: ChunkWriter, chunks: AsyncIterable<Buffer>): Promise<Omit<NewBlob, 'upload'>> {
  const digest = createHash('sha256');
  const writes: Promise<void>[] = [];
  let bytes = 0;
  try {
    for await (const chunk of chunks) {
      const number = bytes / LIMITS.blobChunkBytes;
      bytes += chunk.length;
      if (bytes > LIMITS.blobBytes) throw invalid(`a blob may be at most ${LIMITS.blobBytes / 2 ** 30} GiB`);
      writes.push(begun(writer.write(number, chunk).then(() => free(chunk))));
      digest.update(chunk);
      notePassed(chunk.length);
      if (writes.length === CHUNKS_AT_ONCE) await writes.shift();
    }
    await Promise.all(writes);
  } finally {
    await Promise.allSettled(writes);
  }
  return { hash: digest.digest('hex'), bytes };
}

/** Its bytes are durable unless the grid had them already. */
async function writeUpload(db: Database, owner: string, upload: string, chunks: AsyncIterable<Buffer>) {
  const writer = await writerFor(db, upload);
  try {
    const { hash, bytes } = await writeChunks(writer, chunks);
    const isNew = (await claimStored(db, owner, [hash])).size === 0;
    if (isNew) await writer.sync();
    return { hash, bytes, isNew };
  } finally {
    await writer.close();
  }
}

/** Stores a stream of any length, and returns its hash. It may free the pieces. */
export async function putBlob(
  db: Database,
  owner: string,
  pieces: AsyncIterable<Buffer> | Iterable<Buffer>,
): Promise<string> {
  const rest = chunksOf(pieces);
  const { value: first = Buffer.alloc(0) } = (await rest.next()) as IteratorResult<Buffer, undefined>;
  if (first.length < LIMITS.blobChunkBytes) return (await putBlobs(db, owner, [first]))[0] as string;
  async function* chunks(): AsyncGenerator<Buffer> {
    yield first;
    yield* rest;
  }

  const upload = randomUUID();
  const { hash, bytes, isNew } = await writeUpload(db, owner, upload, chunks()).catch(async (error: unknown) => {
    await removeUploads(db, [upload]).catch(() => undefined);
    throw error;
  });
  await removeUploads(db, isNew ? await name(db, owner, [{ hash, upload, bytes }]) : [upload]);
  return hash;
}
