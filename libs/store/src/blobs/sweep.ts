import type { Database } from '../database.ts';
import { removeChunks } from './chunks.ts';

/** Removes some blobs that nothing uses and nobody has lately stored, and what broken uploads left. Returns how many. */
export async function sweepBlobs(db: Database): Promise<number> {
  let { rows } = await db.queryByBitmap<{ upload: string }>(
    `WITH unwanted AS (
       SELECT hash FROM blobs b
       WHERE NOT EXISTS (SELECT FROM blob_uses WHERE hash = b.hash)
         AND NOT EXISTS (SELECT FROM libraries WHERE hash = b.hash)
         AND NOT EXISTS (SELECT FROM task_notes WHERE blobs @> ARRAY[b.hash])
         AND NOT EXISTS (SELECT FROM blob_uploads WHERE hash = b.hash AND at > now() - interval '1 hour') LIMIT 20),
     claims AS (DELETE FROM blob_uploads WHERE hash IN (SELECT hash FROM unwanted))
     DELETE FROM blobs WHERE hash IN (SELECT hash FROM unwanted) RETURNING upload`,
  );
  if (rows.length === 0) {
    ({ rows } = await db.sql.query<{ upload: string }>(
      `SELECT upload FROM blob_chunks c
       WHERE number = 0 AND created_at < now() - interval '1 day' AND NOT EXISTS (SELECT FROM blobs WHERE upload = c.upload)
       LIMIT 20`,
    ));
  }
  for (const { upload } of rows) await removeChunks(db, upload);
  return rows.length;
}
