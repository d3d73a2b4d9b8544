/** Removes blobs that nothing uses and nobody has lately stored, and what broken uploads left. */
import type { Database } from '../database.ts';
import { CLAIM_LASTS } from './access.ts';
import { removeUploads } from './remove.ts';

const SLICE_ROWS = 2000;
/** A sweep that finds nothing in so many slices rests, so that a store of any size costs about the same to look after. */
const IDLE_SLICES = 50;

/** How far a walk over each table has come. The next sweep goes on from there. */
export class SweepPlace {
  hash = '';
  upload = '';
}

/** `OFFSET 0` makes each a look-up by its index, rather than a join that reads a whole table for every slice. */
const UNWANTED = `
  NOT EXISTS (SELECT FROM blob_uses WHERE hash = b.hash OFFSET 0)
  AND NOT EXISTS (SELECT FROM blob_uploads WHERE hash = b.hash AND at > now() - ${CLAIM_LASTS} OFFSET 0)
  AND NOT EXISTS (SELECT FROM libraries WHERE hash = b.hash)
  AND NOT EXISTS (SELECT FROM task_notes WHERE blobs @> ARRAY[b.hash] OFFSET 0)`;

interface Slice {
  /** Where the next one starts: at the beginning, if this one reached the end. */
  next: string;
  found: string[] | null;
}

const nextAfter = (key: string): string => `CASE WHEN count(*) = ${SLICE_ROWS} THEN max(${key}) ELSE '' END AS next`;

/** Those that someone is claiming are left, and the second statement sees every claim from before the locks. */
function forget(db: Database, hashes: string[]): Promise<string[]> {
  return db.transaction(async (sql) => {
    await sql.query('SET LOCAL enable_bitmapscan = on');
    const locking = 'SELECT hash FROM blobs WHERE hash = ANY($1) FOR UPDATE SKIP LOCKED';
    const locked = (await sql.query<{ hash: string }>(locking, [hashes])).rows.map(({ hash }) => hash);
    const { rows } = await sql.query<{ upload: string }>(
      `WITH gone AS (DELETE FROM blobs b WHERE hash = ANY($1) AND ${UNWANTED} RETURNING hash, upload),
       claims AS (DELETE FROM blob_uploads WHERE hash = ANY(ARRAY(SELECT hash FROM gone)))
       SELECT upload FROM gone`,
      [locked],
    );
    return rows.map(({ upload }) => upload);
  });
}

async function nextUnwanted(db: Database, place: SweepPlace): Promise<string[]> {
  const { rows } = await db.queryByBitmap<Slice>(
    `WITH b AS MATERIALIZED (SELECT hash FROM blobs WHERE hash > $1 ORDER BY hash LIMIT ${SLICE_ROWS})
     SELECT ${nextAfter('hash')}, (SELECT array_agg(hash) FROM b WHERE ${UNWANTED}) AS found FROM b`,
    [place.hash],
  );
  const { next, found } = rows[0] as Slice;
  place.hash = next;
  return found ? forget(db, found) : [];
}

async function nextBroken(db: Database, place: SweepPlace): Promise<string[]> {
  const { rows } = await db.sql.query<Slice>(
    `SELECT ${nextAfter('upload')}, array_agg(upload) FILTER (
       WHERE created_at < now() - interval '1 day' AND NOT EXISTS (SELECT FROM blobs WHERE upload = c.upload OFFSET 0)) AS found
     FROM (SELECT upload, created_at FROM blob_chunks WHERE upload > $1 AND number = 0 ORDER BY upload LIMIT ${SLICE_ROWS}) c`,
    [place.upload],
  );
  const { next, found } = rows[0] as Slice;
  place.upload = next;
  return found ?? [];
}

/** Removes some, and returns how many. */
export async function sweepBlobs(db: Database, place = new SweepPlace()): Promise<number> {
  for (const [key, next] of [
    ['hash', nextUnwanted],
    ['upload', nextBroken],
  ] as const) {
    for (let slices = 0; slices === 0 || (slices < IDLE_SLICES && place[key] !== ''); slices++) {
      const uploads = await next(db, place);
      await removeUploads(db, uploads);
      if (uploads.length > 0) return uploads.length;
    }
  }
  return 0;
}
