/** What users with a quota have stored. It is measured now and then, so that storing a task costs nothing more. */
import type { Database } from './database.ts';

/** About what a row and its index entries take besides its value. */
const ROW_BYTES = 100;

const rowsOf = (table: string, bytes = 'octet_length(data)'): string =>
  `(SELECT coalesce(sum(${bytes} + ${ROW_BYTES}), 0) FROM ${table} WHERE session_key = s.key)`;
const SESSION_BYTES = [
  ...['tasks', 'results', 'logs', 'state_updates'].map((table) => rowsOf(table)),
  rowsOf('task_notes', 'coalesce(octet_length(posted), 0) + coalesce(octet_length(checkpoint), 0)'),
].join(' + ');

/** A session that has ended is read once. A blob counts once, however many of their sessions have it. */
const MEASURE = `
  WITH own AS MATERIALIZED (
    SELECT s.key, last_sequence, ended_at IS NOT NULL AND z.bytes IS NULL AS is_new, coalesce(z.bytes, ${SESSION_BYTES}) AS bytes
    FROM sessions s JOIN session_progress p ON p.session_key = s.key
      LEFT JOIN session_sizes z ON z.session_key = s.key AND z.sequence = last_sequence AND ended_at IS NOT NULL
    WHERE owner = $1 AND deleted_at IS NULL),
  kept AS (
    INSERT INTO session_sizes SELECT key, last_sequence, bytes FROM own JOIN sessions USING (key) WHERE is_new
    ORDER BY key FOR KEY SHARE OF sessions
    ON CONFLICT (session_key) DO UPDATE SET sequence = excluded.sequence, bytes = excluded.bytes),
  hashes AS (
    SELECT hash FROM own JOIN blob_uses ON session_key = key
    UNION SELECT unnest(blobs) FROM own JOIN task_notes ON session_key = key
    UNION SELECT hash FROM libraries WHERE owner = $1)
  UPDATE users SET stored_bytes =
    (SELECT coalesce(sum(bytes), 0) FROM own) + (SELECT coalesce(sum(size), 0) FROM hashes JOIN blobs USING (hash))
  WHERE name = $1`;

/** Of one user, or of all. Those with no quota are left out. */
export async function measureStorage(db: Database, only?: string): Promise<void> {
  const limited = 'SELECT name FROM users WHERE quota_bytes IS NOT NULL AND name = coalesce($1, name)';
  for (const { name } of (await db.sql.query<{ name: string }>(limited, [only])).rows)
    await db.sql.query(MEASURE, [name]);
}

export interface Overdraft {
  name: string;
  quotaBytes: number;
  storedBytes: number;
}

export async function readOverdrafts(db: Database): Promise<Overdraft[]> {
  const over =
    'SELECT name, quota_bytes AS "quotaBytes", stored_bytes AS "storedBytes" FROM users WHERE stored_bytes > quota_bytes';
  return (await db.sql.query<Overdraft>(over)).rows;
}
