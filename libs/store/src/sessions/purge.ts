/** Deleting sessions. A mark hides one at once; its rows go in slices, so that no statement runs for long. */
import type { Database } from '../database.ts';

const SLICE_ROWS = 20_000;
const SLICE_SESSIONS = 100;
const TABLES = [
  'tasks',
  'results',
  'attempts',
  'logs',
  'task_notes',
  'state_updates',
  'submissions',
  'shapes',
  'blob_uses',
  'webhook_calls',
];

export async function markDeleted(db: Database, key: number): Promise<void> {
  await db.sql.query('UPDATE sessions SET deleted_at = coalesce(deleted_at, now()), open_key = NULL WHERE key = $1', [
    key,
  ]);
}

/** Marks sessions that ended longer ago than this, unless their webhook is still due, and forgets engines gone as long. */
export async function applyRetention(db: Database, retentionMs: number): Promise<void> {
  await db.sql.query(
    `WITH forgotten AS (
       DELETE FROM engines WHERE state = 'offline' AND changed_at < now() - $1 * interval '1 ms'
         AND custom_properties = '{}' AND NOT drained AND NOT quarantined),
     disbanded AS (
       DELETE FROM engine_groups g WHERE task_limit IS NOT NULL AND NOT EXISTS (
         SELECT FROM engines WHERE pool = g.pool AND (properties || custom_properties) ->> 'group' = g.name))
     UPDATE sessions s SET deleted_at = now(), open_key = NULL FROM session_progress p
     WHERE p.session_key = s.key AND p.ended_at < now() - $1 * interval '1 ms' AND s.deleted_at IS NULL
       AND NOT EXISTS (SELECT FROM webhook_calls WHERE session_key = s.key)`,
    [retentionMs],
  );
}

/** Removes a slice of the rows of deleted sessions. False when nothing is left to remove. */
export async function purgeDeleted(db: Database): Promise<boolean> {
  // A scheduler may write for a session until it has ended and its last slot is free.
  const { rows } = await db.sql.query<{ key: number }>(
    `SELECT key FROM sessions s JOIN session_progress p ON p.session_key = s.key
     WHERE deleted_at IS NOT NULL AND ended_at < now() - interval '1 second'
       AND NOT EXISTS (SELECT FROM slots WHERE session_key = s.key) ORDER BY key LIMIT $1`,
    [SLICE_SESSIONS],
  );
  const keys = rows.map(({ key }) => key);
  if (keys.length === 0) return false;

  for (const table of TABLES) {
    const { rowCount } = await db.sql.query(
      `DELETE FROM ${table} WHERE ctid = ANY(ARRAY(
         SELECT found.ctid FROM unnest($1::int[]) AS wanted (key),
           LATERAL (SELECT ctid FROM ${table} WHERE session_key = wanted.key ORDER BY session_key LIMIT $2 FOR UPDATE) found LIMIT $2))`,
      [keys, SLICE_ROWS],
    );
    if (rowCount === SLICE_ROWS) return true;
  }
  await db.prisma.session.deleteMany({ where: { key: { in: keys } } });
  return true;
}
