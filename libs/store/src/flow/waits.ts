/** What a session or its tasks wait for outside it: another session, some of its tasks, or a time by Postgres's clock. */
import { jsonb } from '../columns.ts';
import type { Database, Sql } from '../database.ts';

export interface Wait {
  key: string;
  /** True if the whole session waits for it. */
  atStart: boolean;
  onSessionKey?: number;
  /** Pairs of first and last index. Without them it is the whole of that session. */
  ranges?: number[];
  /** True if inputs refer to those tasks' results. */
  refers?: boolean;
  until?: Date;
  delayMs?: number;
}

export interface WaitRow {
  sessionKey: number;
  key: string;
  atStart: boolean;
  onSessionKey: number | null;
  state: 'pending' | 'met' | 'failed';
  /** For people: the session or the time that is waited for, and whether that session waits for a person. */
  onSessionId: string | null;
  until: Date | null;
  stalled: boolean;
}

/**
 * The statement that stores waits, given the SQL for their session's key and for them as JSON. One that was met for
 * earlier tasks is looked at again for the new ones, since what it waits for may have been retried.
 */
export function insertWaits(sessionKey: string, waits: string): string {
  return `INSERT INTO waits (session_key, key, at_start, on_session_key, ranges, until, refers)
    SELECT DISTINCT ON (w.key) ${sessionKey}, w.key, "atStart", "onSessionKey", ranges, coalesce(until, now() + "delayMs" * interval '1 ms'),
           coalesce(refers, false)
    FROM jsonb_to_recordset(${waits})
      AS w (key text, "atStart" boolean, "onSessionKey" int, ranges int[], until timestamptz, "delayMs" float8, refers boolean)
    ON CONFLICT (session_key, key) DO UPDATE SET met = false WHERE waits.met AND NOT waits.at_start`;
}

export async function addWaits(sql: Sql, sessionKey: number, waits: Wait[]): Promise<void> {
  if (waits.length > 0) await sql.query(insertWaits('$1', '$2'), [sessionKey, jsonb(waits)]);
}

/** The ids of the sessions by which one of `fromKeys` waits for the whole of `sessionKey`, if one does. */
export async function pathOfWaits(sql: Sql, fromKeys: number[], sessionKey: number): Promise<string[] | undefined> {
  const { rows } = await sql.query<{ ids: string[] }>(
    `WITH RECURSIVE reached (key, via) AS (
       SELECT key, NULL::int FROM unnest($1::int[]) AS key
       UNION
       SELECT w.on_session_key, r.key FROM reached r JOIN waits w ON w.session_key = r.key
       WHERE NOT w.met AND r.key <> $2 AND (w.on_session_key <> $2 OR w.ranges IS NULL)),
     back (key, via, path) AS (
       SELECT key, via, ARRAY[key] FROM reached WHERE key = $2
       UNION ALL
       SELECT r.key, r.via, r.key || b.path FROM back b JOIN reached r ON r.key = b.via WHERE r.key <> ALL(b.path))
     SELECT ARRAY(SELECT id FROM unnest(path) WITH ORDINALITY AS p (key, place) JOIN sessions USING (key) ORDER BY place) AS ids
     FROM back WHERE via IS NULL LIMIT 1`,
    [fromKeys, sessionKey],
  );
  return rows[0]?.ids;
}

/** Whether an engine holds an attempt of one of the tasks that `w` waits for. */
const STILL_HELD = `EXISTS (
  SELECT FROM slots, generate_series(1, cardinality(runs), 3) AS j, generate_series(1, cardinality(w.ranges), 2) AS k
  WHERE slots.session_key = s.key AND runs[j] <= w.ranges[k + 1] AND runs[j] + runs[j + 1] > w.ranges[k])`;

/** One that is met stays so, since what it waited for may be deleted. One that has failed may yet be retried. */
export async function pollWaits(db: Database, sessionKeys: number[]): Promise<WaitRow[]> {
  const { rows } = await db.sql.query<WaitRow>(
    `WITH judged AS (
       SELECT w.*, s.id, p.error_wait IS NOT NULL AS stalled, CASE
         WHEN w.met THEN 'met'
         WHEN w.until IS NOT NULL THEN CASE WHEN w.until <= now() THEN 'met' ELSE 'pending' END
         WHEN s.key IS NULL THEN 'failed'
         WHEN w.ranges IS NULL THEN CASE
           WHEN p.ended_at IS NULL THEN 'pending'
           WHEN p.failed > 0 OR p.error IS NOT NULL OR s.cancelled_at IS NOT NULL OR p.left_cancelled THEN 'failed'
           WHEN EXISTS (SELECT FROM slots WHERE session_key = s.key) THEN 'pending' ELSE 'met' END
         ELSE (SELECT CASE WHEN sum(unmet) > 0 THEN 'failed' WHEN sum(missing) > 0 OR ${STILL_HELD} THEN 'pending' ELSE 'met' END
               FROM generate_series(1, cardinality(w.ranges), 2) AS i, LATERAL (
                 SELECT w.ranges[i + 1] - w.ranges[i] + 1 - count(*) AS missing,
                        count(*) FILTER (WHERE state IN ('failed', 'cancelled')) AS unmet
                 FROM results WHERE session_key = s.key AND index BETWEEN w.ranges[i] AND w.ranges[i + 1]) r)
         END AS state
       FROM waits w LEFT JOIN sessions s ON s.key = w.on_session_key LEFT JOIN session_progress p ON p.session_key = s.key
       WHERE w.session_key = ANY($1)),
     kept AS (
       UPDATE waits w SET met = true FROM judged j
       WHERE j.state = 'met' AND NOT j.met AND w.session_key = j.session_key AND w.key = j.key)
     SELECT session_key AS "sessionKey", key, at_start AS "atStart", on_session_key AS "onSessionKey", state,
            id AS "onSessionId", until, stalled FROM judged`,
    [sessionKeys],
  );
  return rows;
}
