import { ints, texts } from '../columns.ts';
import { type Database, outsideOf } from '../database.ts';
import type { ChunkId } from './outside-store.ts';
import { mapSeveral } from './overlap.ts';

const SLICE_CHUNKS = 256;

/** The bytes of uploads that no blob has. Each one's first row goes last, so that a sweep finds what an interruption leaves. */
export async function removeUploads(db: Database, uploads: string[]): Promise<void> {
  for (let more = uploads.length > 0; more;) {
    const { rows } = await db.hot.query<ChunkId & { outside: boolean }>(
      'SELECT upload, number, data IS NULL AS outside FROM blob_chunks WHERE upload = ANY($1) ORDER BY number DESC LIMIT $2',
      [uploads, SLICE_CHUNKS],
    );
    await mapSeveral(
      rows.filter(({ outside }) => outside),
      (chunk) => outsideOf(db).remove(chunk),
    );
    await db.hot.query(
      `DELETE FROM blob_chunks WHERE ctid = ANY(ARRAY(
         SELECT (SELECT ctid FROM blob_chunks WHERE upload = gone.upload AND number = gone.number)
         FROM unnest($1::text[], $2::int[]) AS gone (upload, number)))`,
      [texts(rows, ({ upload }) => upload), ints(rows, ({ number }) => number)],
    );
    more = rows.length === SLICE_CHUNKS;
  }
}
