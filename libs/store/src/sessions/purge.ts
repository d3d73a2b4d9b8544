/** Deleting sessions. A mark hides one at once; its rows go in slices, so that no statement runs for long. */
import type { Database, Sql } from '../database.ts';

const SLICE_ROWS = 100_000;
/** A row of output may be a few bytes or 128 KiB. */
const SLICE_LOGS = { rows: 20_000, bytes: 32 * 2 ** 20 };
const SLICE_SESSIONS = 100;
export const SESSION_TABLES = [
  'tasks',
  'results',
  'attempts',
  'gates',
  'waits',
  'engine_commands',
  'task_notes',
  'state_updates',
  'submissions',
  'shapes',
  'blob_uses',
  'webhook_calls',
];

/** Whether a session for which `condition` holds, as `r` with its progress `q`, refers to results of the session `s`. */
export const isReferredTo = (condition: string): string => `EXISTS (
  SELECT FROM (SELECT DISTINCT session_key FROM waits WHERE refers AND on_session_key = s.key) w
    JOIN sessions r ON r.key = w.session_key JOIN session_progress q ON q.session_key = r.key WHERE ${condition})`;
/** One that has ended badly may be retried. It counts only if it is the younger, so that no two keep each other. */
const MAY_RUN = 'q.ended_at IS NULL OR (r.deleted_at IS NULL AND q.failed + q.cancelled > 0 AND r.ordinal > s.ordinal)';

export async function markDeleted(sql: Sql, key: number): Promise<void> {
  await sql.query('UPDATE sessions SET deleted_at = coalesce(deleted_at, now()), open_key = NULL WHERE key = $1', [
    key,
  ]);
}

export interface Retention {
  /** How long a session is kept after its end, unless it says for itself. */
  ageMs: number | undefined;
  /** How many of each owner's ended sessions are kept. */
  count: number | undefined;
}

/** Marks the sessions that are due, unless their webhook is too, or another still needs their end or their results. */
export async function applyRetention(db: Database, { ageMs, count }: Retention): Promise<void> {
  const ended = 'sessions s JOIN session_progress p ON p.session_key = s.key WHERE deleted_at IS NULL AND ended_at';
  await db.sql.query(
    `UPDATE sessions s SET deleted_at = now(), open_key = NULL WHERE key = ANY(ARRAY(
       SELECT key FROM ${ended} < now() - delete_after_ms * interval '1 ms' AND delete_after_ms IS NOT NULL
       UNION ALL SELECT key FROM ${ended} < now() - $1 * interval '1 ms' AND delete_after_ms IS NULL
       UNION ALL SELECT key FROM (
         SELECT key, row_number() OVER (PARTITION BY owner ORDER BY ended_at DESC) AS place
         FROM ${ended} IS NOT NULL AND $2::int IS NOT NULL) ranked WHERE place > $2))
       AND NOT EXISTS (SELECT FROM webhook_calls WHERE session_key = s.key)
       AND NOT EXISTS (SELECT FROM waits w JOIN session_progress p USING (session_key)
                       WHERE on_session_key = s.key AND NOT met AND ended_at IS NULL)
       AND NOT ${isReferredTo(MAY_RUN)}`,
    [ageMs, count],
  );
  if (ageMs === undefined) return;
  await db.sql.query(
    `WITH forgotten AS (
       DELETE FROM engines WHERE state = 'offline' AND changed_at < now() - $1 * interval '1 ms'
         AND custom_properties = '{}' AND NOT drained AND NOT quarantined)
     DELETE FROM engine_groups g WHERE task_limit IS NOT NULL AND NOT EXISTS (
       SELECT FROM engines WHERE pool = g.pool AND (properties || custom_properties) ->> 'group' = g.name)`,
    [ageMs],
  );
}

/** True if there may be more. */
async function purgeLogs(db: Database, keys: number[]): Promise<boolean> {
  const { rows } = await db.sql.query<{ more: boolean }>(
    `WITH found AS MATERIALIZED (
       SELECT ctid, sum(bytes) OVER (ROWS UNBOUNDED PRECEDING) - bytes AS bytes_before FROM (
         SELECT found.* FROM unnest($1::int[]) AS wanted (key), LATERAL (
           SELECT ctid, pg_column_size(data) AS bytes FROM logs WHERE session_key = wanted.key ORDER BY session_key LIMIT $2
         ) found LIMIT $2) sized),
     gone AS (DELETE FROM logs WHERE ctid = ANY(ARRAY(SELECT ctid FROM found WHERE bytes_before < $3)))
     SELECT count(*) = $2 OR max(bytes_before) >= $3 AS more FROM found`,
    [keys, SLICE_LOGS.rows, SLICE_LOGS.bytes],
  );
  return rows[0]?.more === true;
}

/** Removes a slice of the rows of deleted sessions. False when nothing is left to remove. */
export async function purgeDeleted(db: Database): Promise<boolean> {
  // A scheduler may write for a session until it has ended and its last slot is free. Others may need its results.
  const { rows } = await db.sql.query<{ key: number }>(
    `SELECT key FROM sessions s JOIN session_progress p ON p.session_key = s.key
     WHERE deleted_at IS NOT NULL AND ended_at < now() - interval '1 second'
       AND NOT EXISTS (SELECT FROM slots WHERE session_key = s.key) AND NOT ${isReferredTo('q.ended_at IS NULL')}
     ORDER BY key LIMIT $1`,
    [SLICE_SESSIONS],
  );
  const keys = rows.map(({ key }) => key);
  if (keys.length === 0) return false;

  if (await purgeLogs(db, keys)) return true;
  for (const table of SESSION_TABLES) {
    // What was found is counted, not what was deleted: another manager may be deleting the same rows.
    const { rows: slice } = await db.sql.query<{ found: number }>(
      `WITH found AS MATERIALIZED (
         SELECT found.ctid FROM unnest($1::int[]) AS wanted (key),
           LATERAL (SELECT ctid FROM ${table} WHERE session_key = wanted.key ORDER BY session_key LIMIT $2) found LIMIT $2),
       gone AS (DELETE FROM ${table} WHERE ctid = ANY(ARRAY(SELECT ctid FROM found)))
       SELECT count(*)::int AS found FROM found`,
      [keys, SLICE_ROWS],
    );
    if (slice[0]?.found === SLICE_ROWS) return true;
  }
  await db.prisma.session.deleteMany({ where: { key: { in: keys } } });
  return true;
}
