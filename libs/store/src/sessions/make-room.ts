/** Deleting a session from a database whose disk is full. Nothing here needs new space, nor the scheduler, which does. */
import { sweepBlobs } from '../blobs/sweep.ts';
import type { Database } from '../database.ts';
import { isReferredTo, SESSION_TABLES } from './purge.ts';
import type { SessionIdentity } from './sessions.ts';

/** About 2 MiB. A vacuum needs 8 KiB for each 256 MiB of a table that it has not seen before. */
const SPARE_ROWS = 6000;
const TABLES = [...SESSION_TABLES, 'logs', 'slots'];

/** False, and nothing is done, if a session that is still going on needs its results. */
export async function deleteToMakeRoom(db: Database, { key, owner, pool }: SessionIdentity): Promise<boolean> {
  const deleted = await db.transaction(async (sql) => {
    const free = `SELECT FROM sessions s WHERE key = $1 AND NOT ${isReferredTo('q.ended_at IS NULL AND r.key <> s.key')} FOR UPDATE`;
    if ((await sql.query(free, [key])).rowCount === 0) return false;
    // A scheduler that knows the session must start anew.
    await sql.query(
      `UPDATE pools SET epoch = epoch + 1, holder = NULL, expires_at = now()
       WHERE name = $1 AND EXISTS (SELECT FROM session_progress WHERE session_key = $2 AND ended_at IS NULL)`,
      [pool, key],
    );
    // Its blobs would otherwise be kept for an hour after their upload.
    await sql.query(
      `DELETE FROM blob_uploads WHERE hash IN (SELECT hash FROM blob_uses WHERE session_key = $1)
         AND (owner = $2 OR owner NOT IN (SELECT owner FROM sessions))`,
      [key, owner],
    );
    for (const table of TABLES) await sql.query(`DELETE FROM ${table} WHERE session_key = $1`, [key]);
    await sql.query('DELETE FROM sessions WHERE key = $1', [key]);
    return true;
  });
  if (!deleted) return false;
  while ((await sweepBlobs(db)) > 0);
  const { rows } = await db.sql.query<{ name: string }>(
    'SELECT name FROM unnest($1::text[]) AS name ORDER BY pg_total_relation_size(name::regclass) DESC',
    [['blob_chunks', 'blobs', 'blob_uploads', ...TABLES]],
  );
  // Whatever fails is left to autovacuum.
  for (const step of ['TRUNCATE spare_room', ...rows.map(({ name }) => `VACUUM ${name}`)])
    await db.sql.query(step).catch(() => undefined);
  await keepSpareRoom(db).catch(() => undefined);
  return true;
}

export async function keepSpareRoom(db: Database): Promise<void> {
  await db.sql.query(`INSERT INTO spare_room SELECT generate_series(1, $1) WHERE NOT EXISTS (SELECT FROM spare_room)`, [
    SPARE_ROWS,
  ]);
}
