/** Taking results back, which only a person's retry or skip does. */
import type { TaskSelector } from '@gridloom/proto';
import type { Database } from '../database.ts';
import { FENCE, FencedError, type Lease } from '../scheduler/leases.ts';
import { selectorSql } from '../sessions/list-tasks.ts';

export interface Reopening {
  sessionKey: number;
  tasks: TaskSelector;
  states: string[];
  /** Only results up to this sequence number, so that doing it again takes back no newer one. */
  through: number;
  /** Whether the cleanups of those tasks run again. */
  rerun: boolean;
}

export interface Reopened {
  counts: { succeeded: number; failed: number; cancelled: number; skipped: number };
  firstIndex: number;
  /** True if there may be more. */
  more: boolean;
}

export const REOPENED_AT_ONCE = 2000;

/** Each result becomes an attempt, and no earlier failure counts any more. Undefined if there was none to take back. */
export async function reopenTasks(
  db: Database,
  lease: Lease,
  { sessionKey, tasks, states, through, rerun }: Reopening,
): Promise<Reopened | undefined> {
  const { rows } = await db.sql.query<Reopened['counts'] & { firstIndex: number | null; picked: number }>(
    `WITH ${FENCE},
     picked AS (
       SELECT t.index FROM fence, results r JOIN tasks t USING (session_key, index)
       WHERE session_key = $3 AND ${selectorSql(tasks, 4, 5)} AND r.state::text = ANY($6) AND r.sequence <= $7
         ${states.includes('succeeded') ? '' : "AND r.state <> 'succeeded'"}
         AND (SELECT deleted_at FROM sessions WHERE key = $3) IS NULL
       ORDER BY t.index LIMIT ${REOPENED_AT_ONCE}),
     cleanups AS (
       SELECT generate_series(first_index, first_index + count - 1) AS index FROM gates
       WHERE $8 AND session_key = $3 AND (kind = 'final' AND EXISTS (SELECT FROM picked) OR kind IN ('cleanup', 'unless-failed') AND EXISTS (
         SELECT FROM picked, generate_series(1, cardinality(ranges), 2) AS i WHERE index BETWEEN ranges[i] AND ranges[i + 1]))),
     taken AS (
       DELETE FROM results WHERE session_key = $3 AND sequence <= $7
         AND index = ANY(ARRAY(SELECT index FROM picked UNION SELECT index FROM cleanups)) RETURNING *),
     forgiven AS (UPDATE attempts SET forgiven = true WHERE session_key = $3 AND index = ANY(ARRAY(SELECT index FROM taken))),
     kept AS (
       INSERT INTO attempts (session_key, index, number, exit_code, started_at, ended_at, outcome, engine, error, usage, forgiven)
       SELECT session_key, index, attempt, exit_code, started_at, ended_at, state::text, engine, error, usage, true
       FROM taken WHERE attempt IS NOT NULL ON CONFLICT DO NOTHING),
     tally AS (
       SELECT min(index) AS "firstIndex", (SELECT count(*) FROM picked)::int AS picked,
              ${['succeeded', 'failed', 'cancelled', 'skipped'].map((state) => `count(*) FILTER (WHERE state = '${state}')::int AS ${state}`).join()}
       FROM taken),
     progress AS (
       UPDATE session_progress p
       SET (succeeded, failed, cancelled, skipped) = (p.succeeded - t.succeeded, p.failed - t.failed, p.cancelled - t.cancelled, p.skipped - t.skipped),
           first_open_index = least(first_open_index, "firstIndex"), ended_at = NULL, error_wait = NULL, error = NULL
       FROM tally t WHERE session_key = $3 AND picked > 0),
     session AS (UPDATE sessions SET cancelled_at = NULL FROM tally WHERE key = $3 AND picked > 0),
     call AS (
       INSERT INTO webhook_calls (session_key, url) SELECT key, spec ->> 'webhook' FROM sessions, tally
       WHERE key = $3 AND picked > 0 AND spec ? 'webhook' ON CONFLICT DO NOTHING)
     SELECT tally.* FROM fence, tally`,
    [lease.pool, lease.epoch, sessionKey, tasks.index, tasks.name, states, through, rerun],
  );
  if (!rows[0]) throw new FencedError(`another broker has taken over pool ${lease.pool}`);
  const { firstIndex, picked, ...counts } = rows[0];
  return firstIndex === null ? undefined : { counts, firstIndex, more: picked === REOPENED_AT_ONCE };
}

/** Whether one of the picked tasks has a result in one of these states. */
export async function hasResults(
  db: Database,
  sessionKey: number,
  tasks: TaskSelector,
  states: string[],
): Promise<boolean> {
  const { rowCount } = await db.sql.query(
    `SELECT FROM results r JOIN tasks t USING (session_key, index)
     WHERE session_key = $1 AND ${selectorSql(tasks, 2, 3)} AND r.state::text = ANY($4)
       ${states.includes('succeeded') ? '' : "AND r.state <> 'succeeded'"} LIMIT 1`,
    [sessionKey, tasks.index, tasks.name, states],
  );
  return rowCount === 1;
}
