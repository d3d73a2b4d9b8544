import { SessionSpec } from '@gridloom/proto';
import type { FailureGroup, RecentAttempt } from '@gridloom/views';
import type { Database } from '../database.ts';
import type { SessionStatistics } from '../scheduler/load-sessions.ts';

const RECENT_TASKS = 400;
const RECENT_ATTEMPTS = 2000;
const GROUPED_FAILURES = 20_000;

export interface StoredActivity {
  now: Date;
  attempts: (Omit<RecentAttempt, 'startedAt' | 'endedAt'> & { startedAt: Date; endedAt: Date | null })[];
  spec: SessionSpec;
  statistics: SessionStatistics | null;
}

export async function readActivity(db: Database, sessionKey: number): Promise<StoredActivity | undefined> {
  const { rows: attempts } = await db.hot.query<StoredActivity['attempts'][number]>({
    name: 'recent-attempts',
    text: `
      WITH shown AS MATERIALIZED (
        (SELECT runs[1] AS index, runs[3] AS number, engine, 'running' AS outcome, started_at, NULL::timestamptz AS ended_at
         FROM slots WHERE session_key = $1
           AND NOT EXISTS (SELECT FROM attempts a WHERE a.session_key = $1 AND a.index = runs[1] AND a.number = runs[3]) LIMIT $2)
        UNION ALL
        (SELECT index, attempt, engine, state::text, started_at, ended_at FROM results WHERE session_key = $1 ORDER BY sequence DESC LIMIT $2))
      SELECT index, number, engine, outcome, started_at AS "startedAt", ended_at AS "endedAt" FROM (
        SELECT * FROM shown
        UNION ALL
        SELECT a.* FROM (SELECT DISTINCT index FROM shown) wanted, LATERAL (
          SELECT index, number, engine, outcome, started_at, ended_at FROM attempts
          WHERE session_key = $1 AND index = wanted.index ORDER BY number DESC LIMIT 10) a) each_one
      WHERE started_at IS NOT NULL AND engine IS NOT NULL LIMIT $3`,
    values: [sessionKey, RECENT_TASKS, RECENT_ATTEMPTS],
  });
  const { rows } = await db.sql.query<StoredActivity>(
    'SELECT now(), spec, statistics FROM sessions JOIN session_progress ON session_key = key WHERE key = $1',
    [sessionKey],
  );
  return rows[0] && { ...rows[0], spec: SessionSpec.fromJSON(rows[0].spec), attempts };
}

/** The largest groups among a session's first failures. */
export async function readFailureGroups(db: Database, sessionKey: number): Promise<FailureGroup[]> {
  const { rows } = await db.hot.query<FailureGroup>({
    name: 'failure-groups',
    text: `
      SELECT message, count(*)::int AS count, (array_agg(index ORDER BY index))[1:10] AS tasks
      FROM (SELECT index, state, left(split_part(error, chr(10), 1), 300) AS message FROM results
            WHERE session_key = $1 AND state <> 'succeeded' ORDER BY index LIMIT $2) unsuccessful
      WHERE state = 'failed' GROUP BY message ORDER BY count DESC, message LIMIT 50`,
    values: [sessionKey, GROUPED_FAILURES],
  });
  return rows;
}
