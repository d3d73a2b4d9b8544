import { codeOf } from '@gridloom/errors';
import { blobOf, type ReadStateRequest, type ReadStateResponse, type UpdateStateRequest } from '@gridloom/proto';
import { type DataColumns, dataOf, dataText, kindOf, payloadFrom } from '../data.ts';
import type { Database } from '../database.ts';
import { keyIfHeld } from './held.ts';
import { UNIQUE_VIOLATION } from './sessions.ts';

const PAGE_UPDATES = 100;

/** The lock on the session's row puts it in order with the submissions. False if the session is closed. */
export async function addStateUpdate(
  db: Database,
  sessionKey: number,
  { value, replace, key }: UpdateStateRequest,
): Promise<boolean> {
  try {
    const { rows } = await db.sql.query<{ stateVersion: number }>(
      `WITH session AS (
         UPDATE sessions SET state_version = state_version + 1 WHERE key = $1 AND closed_at IS NULL
         RETURNING state_version, task_count),
       used AS (
         INSERT INTO blob_uses (hash, session_key) SELECT $6, $1 FROM session WHERE $6::text IS NOT NULL ON CONFLICT DO NOTHING)
       INSERT INTO state_updates (session_key, version, from_index, replaces, key, kind, data)
       SELECT $1, state_version, task_count, $2, $3, $4, $5 FROM session RETURNING version AS "stateVersion"`,
      [sessionKey, replace, key || undefined, kindOf(value), Buffer.from(dataOf(value)), blobOf(value)],
    );
    if (rows[0]) db.history.acknowledged.noteSession(sessionKey, rows[0]);
    return rows.length === 1;
  } catch (error) {
    if (codeOf(error) === UNIQUE_VIOLATION) return true;
    throw error;
  }
}

/** What a host must apply before a task. Undefined if the engine holds no task of the session. */
export async function readStateUpdates(
  db: Database,
  instance: string,
  { sessionId, afterVersion, index }: ReadStateRequest,
): Promise<ReadStateResponse | undefined> {
  const sessionKey = await keyIfHeld(db, sessionId, instance);
  if (sessionKey === undefined) return undefined;

  const { rows } = await db.sql.query<DataColumns & { version: number; replaces: boolean; fromIndex: number }>(
    `SELECT version, replaces, from_index AS "fromIndex", kind, ${dataText('u')} AS data FROM state_updates u
     WHERE session_key = $1 AND version > $2::bigint AND version >= (
       SELECT coalesce(max(version), 0) FROM state_updates
       WHERE session_key = $1 AND version > $2::bigint AND replaces AND from_index <= $3::bigint)
     ORDER BY version LIMIT $4`,
    [sessionKey, afterVersion, index, PAGE_UPDATES + 1],
  );
  const due = rows.slice(0, PAGE_UPDATES).filter(({ fromIndex }) => fromIndex <= index);
  return {
    updates: due.map((row) => ({ version: row.version, replace: row.replaces, value: payloadFrom(row) })),
    nextIndex: rows[due.length]?.fromIndex,
  };
}
