/** Tasks that have handed their answer to another. A commit notes that; these read it, and undo it. */
import type { IndexRange, Payload } from '@gridloom/proto';
import type { EndState } from '../generated/enums.ts';
import { ints } from '../columns.ts';
import { type DataColumns, dataText, payloadFrom } from '../data.ts';
import type { Database } from '../database.ts';
import { FENCE, type Lease, runFenced } from '../scheduler/leases.ts';

/** How a task ended. What a failed one threw is in the place of its value. */
export interface Answer {
  state: EndState;
  error: string;
  value: Payload | undefined;
  exitCode: number | undefined;
}

type AnswerRow = DataColumns & { state: EndState | null; error: string | null; exitCode: number | null };

/** For the first of some tasks, as many as make about `bytes`: how each ended, if it has. */
export async function readAnswers(
  db: Database,
  sessionKey: number,
  indexes: number[],
  bytes: number,
): Promise<(Answer | undefined)[]> {
  const { rows } = await db.hot.query<AnswerRow>({
    name: 'read-answers',
    text: `
      SELECT state, error, exit_code AS "exitCode", kind, ${dataText('r')} AS data
      FROM (SELECT place, r.*, sum(octet_length(data)) OVER (ORDER BY place ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS bytes_before
            FROM unnest($2::int[]) WITH ORDINALITY AS wanted (index, place) LEFT JOIN LATERAL (
              SELECT state, error, exit_code, kind, data FROM results WHERE session_key = $1 AND index = wanted.index LIMIT 1
            ) r ON true) r
      WHERE coalesce(bytes_before, 0) < $3 ORDER BY place`,
    values: [sessionKey, ints(indexes, (index) => index), bytes],
  });
  return rows.map(({ state, error, exitCode, ...data }) =>
    state === null
      ? undefined
      : { state, error: error ?? '', value: payloadFrom(data), exitCode: exitCode ?? undefined },
  );
}

export async function hasTask(db: Database, sessionKey: number, index: number): Promise<boolean> {
  const { rowCount } = await db.sql.query('SELECT FROM sessions WHERE key = $1 AND task_count > $2::bigint', [
    sessionKey,
    index,
  ]);
  return rowCount === 1;
}

export interface OpenHandover {
  sessionKey: number;
  index: number;
  shape: number;
  handedTo: number;
  lastAttempt: number;
}

/** Those that still wait for their answers, in some sessions. */
export async function readOpenHandovers(db: Database, sessionKeys: number[]): Promise<OpenHandover[]> {
  const { rows } = await db.sql.query<OpenHandover>(
    `SELECT n.session_key AS "sessionKey", index, handed_to AS "handedTo",
            (SELECT shape FROM tasks WHERE session_key = n.session_key AND index = n.index),
            (SELECT max(number) FROM attempts WHERE session_key = n.session_key AND index = n.index) AS "lastAttempt"
     FROM session_progress p, LATERAL (
       SELECT * FROM task_notes WHERE session_key = p.session_key AND index >= first_open_index AND handed_to IS NOT NULL OFFSET 0) n
     WHERE p.session_key = ANY($1) AND (SELECT 1 FROM results WHERE session_key = n.session_key AND index = n.index) IS NULL`,
    [sessionKeys],
  );
  return rows;
}

/** The tasks that failed or were cancelled because the one that they had handed over to was. */
export async function readInheritedEnds(db: Database, sessionKey: number): Promise<{ index: number; from: number }[]> {
  const { rows } = await db.sql.query<{ index: number; from: number }>(
    `SELECT index, handed_to AS "from" FROM results JOIN task_notes USING (session_key, index)
     WHERE session_key = $1 AND state <> 'succeeded' AND state <> 'skipped' AND handed_to IS NOT NULL ORDER BY index`,
    [sessionKey],
  );
  return rows;
}

/** Makes the tasks of `named` run again when their results are taken back, unless they handed over to one of `reopened`. */
export async function forgetHandovers(
  db: Database,
  lease: Lease,
  sessionKey: number,
  named: IndexRange[],
  reopened: IndexRange[],
): Promise<void> {
  const asSet = (runs: IndexRange[]): string => `{${runs.map(({ first, last }) => `[${first},${last}]`).join()}}`;
  const text = `WITH ${FENCE}, forgotten AS (
    UPDATE task_notes SET handed_to = NULL FROM fence
    WHERE session_key = $3 AND $4::int4multirange @> index AND NOT $5::int4multirange @> handed_to AND handed_to IS NOT NULL)`;
  await runFenced(db, lease, { text, values: [sessionKey, asSet(named), asSet(reopened)] });
}
