/** Taking results back, which only a person's retry or skip does. */
import type { IndexRange } from '@gridloom/proto';
import type { UnmetRun } from '@gridloom/scheduling';
import { ints } from '../columns.ts';
import type { Database } from '../database.ts';
import { FENCE, FencedError, type Lease, runFenced } from '../scheduler/leases.ts';
import { IS_CLEANUP, runsOf } from './gates.ts';
import { pickSql, type TaskPick } from './picks.ts';

export interface NamedResults {
  sessionKey: number;
  tasks: TaskPick;
  states: string[];
  /** Only results up to this sequence number, so that doing it again takes back no newer one. */
  through: number;
}

function namedSql({ tasks, states }: NamedResults): string {
  return `SELECT t.index FROM results r JOIN tasks t USING (session_key, index)
    WHERE session_key = $1 AND ${pickSql(tasks, 2, 3)} AND r.state::text = ANY($4) AND r.sequence <= $5
      ${states.includes('succeeded') ? '' : "AND r.state <> 'succeeded'"}
      AND (SELECT deleted_at FROM sessions WHERE key = $1) IS NULL`;
}

const valuesOf = ({ sessionKey, tasks, states, through }: NamedResults): unknown[] => [
  sessionKey,
  tasks.index,
  tasks.name,
  states,
  through,
];

export async function hasResults(db: Database, named: NamedResults): Promise<boolean> {
  return (await db.sql.query(`${namedSql(named)} LIMIT 1`, valuesOf(named))).rowCount === 1;
}

export async function readNamedRuns(db: Database, named: NamedResults): Promise<IndexRange[]> {
  return (await db.sql.query<IndexRange>(runsOf(namedSql(named)), valuesOf(named))).rows;
}

/** The cause is known by the scheduler's own words, which is all that the results of earlier versions have. */
export async function readUnmetRuns(db: Database, sessionKey: number): Promise<UnmetRun[]> {
  const { rows } = await db.sql.query<UnmetRun>(
    `WITH unmet AS (
       SELECT index, CASE
         WHEN (SELECT handed_to FROM task_notes WHERE session_key = $1 AND index = r.index) IS NOT NULL
           THEN CASE WHEN state = 'failed' THEN 'failure' ELSE 'cancel' END
         WHEN state = 'failed' THEN CASE WHEN attempt IS NULL AND error LIKE '%it depends on%did not succeed' THEN 'dependency' ELSE 'failure' END
         WHEN error IS NULL THEN 'cancel'
         WHEN error LIKE '% before the barrier at %' THEN 'check' ELSE 'on-failure' END AS cause
       FROM results r WHERE session_key = $1 AND state <> 'succeeded' AND state <> 'skipped' AND NOT ${IS_CLEANUP})
     SELECT min(index) AS first, max(index) AS last, cause
     FROM (SELECT *, index - row_number() OVER (PARTITION BY cause ORDER BY index) AS run FROM unmet) numbered
     GROUP BY cause, run ORDER BY first`,
    [sessionKey],
  );
  return rows;
}

/** Lets a task run that was submitted as skipped, by cutting it out of its gate. */
export async function unskip(db: Database, lease: Lease, sessionKey: number, index: number): Promise<void> {
  const text = `WITH ${FENCE},
    whole AS (
      DELETE FROM gates USING fence WHERE session_key = $3 AND kind = 'skip' AND $4 < first_index + count
        AND first_index = (SELECT max(first_index) FROM gates WHERE session_key = $3 AND first_index <= $4) RETURNING gates.*),
    parts AS (
      INSERT INTO gates (session_key, first_index, count, shape, kind, ranges, waits)
      SELECT $3, part.first, part.count, shape, part.kind, ranges, waits FROM whole, LATERAL (VALUES
        (first_index, $4 - first_index, 'skip'), ($4, 1, 'after'), ($4 + 1, first_index + count - $4 - 1, 'skip')) AS part (first, count, kind)
      WHERE part.count > 0)`;
  await runFenced(db, lease, { text, values: [sessionKey, index] });
}

export type TakenBack = Record<'succeeded' | 'failed' | 'cancelled' | 'skipped', number>;

/** Each result becomes an attempt, and no earlier failure counts any more. A session that had ended is open again. */
export async function takeBackResults(
  db: Database,
  lease: Lease,
  sessionKey: number,
  runs: IndexRange[],
): Promise<TakenBack> {
  const { rows } = await db.sql.query<TakenBack>(
    `WITH ${FENCE},
     wanted AS (
       SELECT generate_series(first, last) AS index FROM fence, unnest($4::int[], $5::int[]) AS run (first, last)
       WHERE (SELECT deleted_at FROM sessions WHERE key = $3) IS NULL),
     taken AS (DELETE FROM results WHERE session_key = $3 AND index = ANY(ARRAY(SELECT index FROM wanted)) RETURNING *),
     forgiven AS (UPDATE attempts SET forgiven = true WHERE session_key = $3 AND index = ANY(ARRAY(SELECT index FROM taken))),
     kept AS (
       INSERT INTO attempts (session_key, index, number, exit_code, started_at, ended_at, outcome, engine, error, usage, forgiven)
       SELECT session_key, index, attempt, exit_code, started_at, ended_at, state::text, engine, error, usage, true
       FROM taken WHERE attempt IS NOT NULL ON CONFLICT DO NOTHING),
     tally AS (
       SELECT min(index) AS first,
              ${['succeeded', 'failed', 'cancelled', 'skipped'].map((state) => `count(*) FILTER (WHERE state = '${state}')::int AS ${state}`).join()}
       FROM taken),
     uncancelled AS (
       UPDATE sessions SET cancelled_at = NULL FROM tally WHERE key = $3 AND first IS NOT NULL AND cancelled_at IS NOT NULL
         AND (SELECT ended_at FROM session_progress WHERE session_key = $3) IS NOT NULL RETURNING key),
     progress AS (
       UPDATE session_progress p
       SET (succeeded, failed, cancelled, skipped) = (p.succeeded - t.succeeded, p.failed - t.failed, p.cancelled - t.cancelled, p.skipped - t.skipped),
           first_open_index = least(first_open_index, first), ended_at = NULL, error_wait = NULL, error = NULL,
           left_cancelled = (left_cancelled OR EXISTS (SELECT FROM uncancelled)) AND p.cancelled > t.cancelled
       FROM tally t WHERE session_key = $3 AND first IS NOT NULL),
     call AS (
       INSERT INTO webhook_calls (session_key, url, round) SELECT key, spec ->> 'webhook', gen_random_uuid() FROM sessions, tally
       WHERE key = $3 AND first IS NOT NULL AND spec ? 'webhook'
       ON CONFLICT (session_key) DO UPDATE SET round = excluded.round, tries = 0, due_at = now())
     SELECT succeeded, failed, cancelled, skipped FROM fence, tally`,
    [lease.pool, lease.epoch, sessionKey, ints(runs, ({ first }) => first), ints(runs, ({ last }) => last)],
  );
  if (!rows[0]) throw new FencedError(`another broker has taken over pool ${lease.pool}`);
  return rows[0];
}
