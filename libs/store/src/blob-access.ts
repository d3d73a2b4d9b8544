/** Who may use which blob, and when one is no longer wanted. */
import type { Database } from './database.ts';

/** Those among `hashes` that `owner` has not stored. The others get their hour again, since they are about to be used. */
export async function unclaimedBlobs(db: Database, owner: string, hashes: string[]): Promise<string[]> {
  if (hashes.length === 0) return [];
  const { rows } = await db.sql.query<{ hash: string }>(
    `UPDATE blob_uploads u SET at = now()
     WHERE owner = $1 AND hash = ANY($2) AND EXISTS (SELECT FROM blobs b WHERE b.hash = u.hash) RETURNING hash`,
    [owner, hashes],
  );
  const claimed = new Set(rows.map(({ hash }) => hash));
  return hashes.filter((hash) => !claimed.has(hash));
}

export async function userMayReadBlob(db: Database, owner: string, hash: string): Promise<boolean> {
  const { rowCount } = await db.sql.query(
    `SELECT WHERE EXISTS (SELECT FROM blob_uploads WHERE hash = $1 AND owner = $2)
        OR EXISTS (SELECT FROM blob_uses u JOIN sessions s ON s.key = u.session_key WHERE u.hash = $1 AND s.owner = $2)`,
    [hash, owner],
  );
  return rowCount === 1;
}

/** An engine may read the blobs of a session that it has a slot for, and the modules of its pool's running sessions. */
export async function engineMayReadBlob(db: Database, instance: string, hash: string): Promise<boolean> {
  const { rowCount } = await db.sql.query(
    `SELECT FROM engines e, blob_uses u
       JOIN sessions s ON s.key = u.session_key JOIN session_progress p ON p.session_key = s.key
     WHERE e.instance = $2 AND u.hash = $1 AND p.ended_at IS NULL AND s.pool = e.pool
       AND (s.spec -> 'environment' ->> 'module' = $1 OR EXISTS (SELECT FROM slots WHERE engine = e.name AND session_key = s.key))
     LIMIT 1`,
    [hash, instance],
  );
  return rowCount === 1;
}

/** Removes some blobs that no session uses and nobody has lately stored, and what broken uploads left. Returns how many. */
export async function sweepBlobs(db: Database): Promise<number> {
  const { rowCount } = await db.sql.query(
    `WITH unwanted AS (
       SELECT hash FROM blobs b
       WHERE NOT EXISTS (SELECT FROM blob_uses WHERE hash = b.hash)
         AND NOT EXISTS (SELECT FROM blob_uploads WHERE hash = b.hash AND at > now() - interval '1 hour') LIMIT 20),
     claims AS (DELETE FROM blob_uploads WHERE hash IN (SELECT hash FROM unwanted)),
     gone AS (DELETE FROM blobs WHERE hash IN (SELECT hash FROM unwanted) RETURNING upload),
     chunks AS (DELETE FROM blob_chunks WHERE upload IN (SELECT upload FROM gone))
     SELECT FROM gone`,
  );
  if (rowCount) return rowCount;
  await db.sql.query(
    `DELETE FROM blob_chunks WHERE upload IN (
       SELECT upload FROM blob_chunks c
       WHERE number = 0 AND created_at < now() - interval '1 day' AND NOT EXISTS (SELECT FROM blobs WHERE upload = c.upload))`,
  );
  return 0;
}
