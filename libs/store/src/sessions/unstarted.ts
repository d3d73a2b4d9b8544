/** Tasks that have had no attempt, among some indexes. */
import type { Database } from '../database.ts';

const noRowIn = (table: string): string =>
  `NOT EXISTS (SELECT FROM ${table} other WHERE other.session_key = t.session_key AND other.index = t.index)`;

/** Those that have no result. An engine may hold them. */
export async function selectUnstarted(
  db: Database,
  sessionKey: number,
  indexes: number[],
): Promise<{ index: number; shape: number }[]> {
  const { rows } = await db.sql.query<{ index: number; shape: number }>(
    `SELECT index, shape FROM tasks t
     WHERE session_key = $1 AND index = ANY($2) AND ${noRowIn('results')} AND ${noRowIn('attempts')} ORDER BY index`,
    [sessionKey, indexes],
  );
  return rows;
}

/** Those that are cancelled. */
export async function selectWithdrawn(db: Database, sessionKey: number, indexes: number[]): Promise<number[]> {
  const { rows } = await db.sql.query<{ index: number }>(
    `SELECT index FROM results t
     WHERE session_key = $1 AND index = ANY($2) AND state = 'cancelled' AND attempt IS NULL AND ${noRowIn('attempts')}
     ORDER BY index`,
    [sessionKey, indexes],
  );
  return rows.map(({ index }) => index);
}
