/** The tasks that a person names in a retry, a skip or a cancel. */
import type { TaskSelector } from '@gridloom/proto';
import type { Database } from '../database.ts';
import { selectorSql } from '../sessions/list-tasks.ts';

export interface TaskPick extends TaskSelector {
  /** Whether the name is a title in the tasks' paths. It then picks all that lie under it, but for cleanups. */
  isTitle?: boolean;
}

/** A job script's titles are cut to this in a path. */
const TITLE_LENGTH = 80;

/** `jsonb` takes neither a NUL nor half of a surrogate pair, and labels may have them. */
const PATH = String.raw`regexp_replace(t.details, '\\u(0000|d[89a-f]..)', '\\ufffd', 'g')::jsonb -> 'path'`;

/** The condition on the tasks `t`, for a pick whose index and name are the parameters with these numbers. */
export function pickSql(pick: TaskPick, indexParameter: number, nameParameter: number): string {
  if (!pick.isTitle) return selectorSql(pick, indexParameter, nameParameter);
  const title = `$${nameParameter}::text`;
  return `$${indexParameter}::int IS NULL AND ${PATH} ?| ARRAY[${title}, left(${title}, ${TITLE_LENGTH})]
    AND NOT EXISTS (SELECT FROM shapes WHERE id = t.shape AND cleanup)`;
}

export async function picksAny(db: Database, sessionKey: number, pick: TaskPick): Promise<boolean> {
  const any = `SELECT FROM tasks t WHERE session_key = $1 AND ${pickSql(pick, 2, 3)} LIMIT 1`;
  return (await db.sql.query(any, [sessionKey, pick.index, pick.name])).rowCount === 1;
}
