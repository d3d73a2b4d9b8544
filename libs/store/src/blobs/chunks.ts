/**
 * Where a blob's bytes lie. Every chunk has a row, which holds its bytes or else stands for an object. So a grid that
 * moves to an object store still reads its old blobs, and one sweep finds what broken uploads left in either.
 */
import pg from 'pg';
import { GridloomError } from '@gridloom/errors';
import { binaryRows } from '../binary-rows.ts';
import type { Database } from '../database.ts';
import type { ObjectStore } from './object-store.ts';

const REMOVALS_AT_ONCE = 16;

const keyOf = (upload: string, number: number): string => `${upload}/${number}`;

function objectsOf({ objects }: Database): ObjectStore {
  if (objects) return objects;
  throw new GridloomError('conflict', 'a blob is in an object store, and this service was given no --blob-url');
}

export async function putChunk(db: Database, upload: string, number: number, data: Buffer): Promise<void> {
  await db.sql.query('INSERT INTO blob_chunks (upload, number, data) VALUES ($1, $2, $3)', [
    upload,
    number,
    db.objects ? null : data,
  ]);
  await db.objects?.put(keyOf(upload, number), data);
}

export async function getChunk(db: Database, upload: string, number: number): Promise<Buffer> {
  const select = `SELECT data FROM blob_chunks WHERE upload = ${pg.escapeLiteral(upload)} AND number = ${number}`;
  const [row] = await binaryRows<[Buffer | null]>(db, select);
  if (!row) throw new GridloomError('not-found', `a blob lacks its chunk ${number}`);
  return row[0] ?? objectsOf(db).get(keyOf(upload, number));
}

/** The first chunk's row goes last, so that a sweep finds whatever an interruption leaves. */
export async function removeChunks(db: Database, upload: string): Promise<void> {
  for (;;) {
    const { rows } = await db.sql.query<{ number: number; outside: boolean }>(
      'SELECT number, data IS NULL AS outside FROM blob_chunks WHERE upload = $1 ORDER BY number DESC LIMIT $2',
      [upload, REMOVALS_AT_ONCE],
    );
    const lowest = rows.at(-1);
    if (!lowest) return;
    const outside = rows.filter((row) => row.outside);
    await Promise.all(outside.map(({ number }) => objectsOf(db).remove(keyOf(upload, number))));
    await db.sql.query('DELETE FROM blob_chunks WHERE upload = $1 AND number >= $2', [upload, lowest.number]);
  }
}
