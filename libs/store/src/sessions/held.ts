import type { Database } from '../database.ts';

/** A session's key, if the engine with this instance holds one of its tasks. */
export async function keyIfHeld(db: Database, sessionId: string, instance: string): Promise<number | undefined> {
  const { rows } = await db.sql.query<{ key: number }>(
    `SELECT s.key FROM sessions s, engines e
     WHERE s.id = $1 AND e.instance = $2 AND EXISTS (SELECT FROM slots WHERE engine = e.name AND session_key = s.key)`,
    [sessionId, instance],
  );
  return rows[0]?.key;
}
