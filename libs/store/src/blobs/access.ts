/** Who may use which blob. */
import type { Database } from '../database.ts';

/** The sizes of those among `hashes` that `owner` has stored. They get their hour again, since they are about to be used. */
export async function claimBlobs(db: Database, owner: string, hashes: string[]): Promise<Map<string, number>> {
  if (hashes.length === 0) return new Map();
  const { rows } = await db.sql.query<{ hash: string; size: number }>(
    `UPDATE blob_uploads u SET at = now() FROM blobs b
     WHERE u.owner = $1 AND u.hash = ANY($2) AND b.hash = u.hash RETURNING u.hash, b.size::float8`,
    [owner, hashes],
  );
  return new Map(rows.map(({ hash, size }) => [hash, size]));
}

export async function userMayReadBlob(db: Database, owner: string, hash: string): Promise<boolean> {
  const { rowCount } = await db.sql.query(
    `SELECT WHERE EXISTS (SELECT FROM blob_uploads WHERE hash = $1 AND owner = $2)
        OR EXISTS (SELECT FROM blob_uses u JOIN sessions s ON s.key = u.session_key WHERE u.hash = $1 AND s.owner = $2)`,
    [hash, owner],
  );
  return rowCount === 1;
}

/** An engine may read the blobs of a session that it has a slot for, and those that its pool's sessions have fetched ahead. */
export async function engineMayReadBlob(db: Database, instance: string, hash: string): Promise<boolean> {
  const { rowCount } = await db.queryByBitmap(
    `SELECT FROM engines e, (SELECT session_key, ahead FROM blob_uses WHERE hash = $1
                             UNION ALL SELECT session_key, false FROM task_notes WHERE blobs @> ARRAY[$1]) u
       JOIN sessions s ON s.key = u.session_key JOIN session_progress p ON p.session_key = s.key
     WHERE e.instance = $2 AND p.ended_at IS NULL AND s.pool = e.pool
       AND (u.ahead OR EXISTS (SELECT FROM slots WHERE engine = e.name AND session_key = s.key))
     LIMIT 1`,
    [hash, instance],
  );
  return rowCount === 1;
}
