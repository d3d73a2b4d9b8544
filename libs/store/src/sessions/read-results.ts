import { byName, LIMITS, type Result, TASK_STATES } from '@gridloom/proto';
import { type DataColumns, dataText, payloadFrom } from '../data.ts';
import type { Database } from '../database.ts';
import type { EndState } from '../generated/enums.ts';

export interface ResultRow extends DataColumns {
  sequence: number;
  index: number;
  state: EndState;
  error: string | null;
  exitCode: number | null;
}

const TASK_STATE = byName(TASK_STATES);
const PAGE_RESULTS = 5000;

export function resultFrom(row: ResultRow): Result {
  return {
    sequence: row.sequence,
    index: row.index,
    state: TASK_STATE[row.state],
    value: payloadFrom(row),
    error: row.error ?? '',
    exitCode: row.exitCode ?? undefined,
  };
}

export interface SessionEnd {
  lastSequence: number;
  ended: boolean;
}

/** Undefined if the session has been deleted. */
export async function readSessionEnd(db: Database, sessionKey: number): Promise<SessionEnd | undefined> {
  const { rows } = await db.sql.query<SessionEnd>(
    `SELECT last_sequence::float8 AS "lastSequence", ended_at IS NOT NULL AS ended
     FROM session_progress WHERE session_key = $1 AND (SELECT deleted_at FROM sessions WHERE key = $1) IS NULL`,
    [sessionKey],
  );
  return rows[0];
}

/** The next results after a sequence number, as many as fit in a message. */
export async function readResults(db: Database, sessionKey: number, afterSequence: number): Promise<Result[]> {
  const { rows } = await db.sql.query<ResultRow>(
    `SELECT sequence::float8, index, state, error, exit_code AS "exitCode", kind, ${dataText('r')} AS data
     FROM (SELECT *, sum(bytes) OVER (ORDER BY sequence ROWS UNBOUNDED PRECEDING) - bytes AS bytes_before
           FROM (SELECT *, octet_length(data) + coalesce(octet_length(error), 0) AS bytes FROM results
                 WHERE session_key = $1 AND sequence > $2 ORDER BY sequence LIMIT $3) page) r
     WHERE bytes_before < $4 ORDER BY r.sequence`,
    [sessionKey, afterSequence, PAGE_RESULTS, LIMITS.batchBytes],
  );
  return rows.map(resultFrom);
}
