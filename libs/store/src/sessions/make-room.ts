/** Deleting a session from a database whose disk is full. Nothing here needs new space, nor the scheduler, which does. */
import { sweepBlobs } from '../blobs/sweep.ts';
import type { Database } from '../database.ts';
import { isReferredTo, SESSION_TABLES } from './purge.ts';
import type { SessionIdentity } from './sessions.ts';

/** About 4 MiB. A vacuum needs a few pages, and so do the tables that it has freed none in. */
const SPARE_ROWS = 12_000;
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
    // Blobs would otherwise be kept for an hour after their upload. Those that its owner could not submit any more lie at
    // the end of their file, where they would keep all of it from going back to the disk.
    await sql.query(
      `DELETE FROM blob_uploads u WHERE (owner = $2 OR hash IN (SELECT hash FROM blob_uses WHERE session_key = $1))
         AND NOT EXISTS (SELECT FROM blob_uses WHERE hash = u.hash AND session_key <> $1)`,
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
  return true;
}

/** Call it only at a start: soon after a deletion, it could take back all that was gained. */
export async function keepSpareRoom(db: Database): Promise<void> {
  const fill = 'INSERT INTO spare_room SELECT generate_series(1, $1) WHERE NOT EXISTS (SELECT FROM spare_room)';
  await db.sql.query(fill, [SPARE_ROWS]).catch(() => db.sql.query('TRUNCATE spare_room'));
}
