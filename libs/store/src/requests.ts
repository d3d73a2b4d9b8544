/** Questions and commands for a scheduler. They go through Postgres, so that none is lost with a queue or a broker. */
import type { TaskSelector } from '@gridloom/proto';
import { jsonb } from './columns.ts';
import type { Database } from './database.ts';
import type { TaskPick } from './flow/picks.ts';

export type RequestDetail =
  | { kind: 'reload-settings' }
  | { kind: 'reload-engine'; engine: string; vacate?: boolean }
  | { kind: 'drain-group'; group: string; drain: boolean; vacate: boolean }
  | { kind: 'migrate-tasks'; sessionKey: number; tasks?: TaskSelector }
  | { kind: 'reload-session'; sessionKey: number }
  | { kind: 'cancel-tasks'; sessionKey: number; tasks: TaskPick }
  | { kind: 'withdraw-tasks'; sessionKey: number; indexes: number[] }
  | { kind: 'skip-tasks'; sessionKey: number; tasks: TaskPick }
  | { kind: 'retry-tasks'; sessionKey: number; tasks: TaskPick; states: string[]; through: number }
  | { kind: 'set-blacklisted'; sessionKey: number; engine: string; blacklisted: boolean }
  | { kind: 'clear-engine'; engine: string }
  | { kind: 'explain'; sessionKey: number; index?: number };

export interface StoredRequest {
  id: number;
  detail: RequestDetail;
}

export const REQUESTS_PER_READ = 100;

export async function addRequest(db: Database, pool: string, detail: RequestDetail): Promise<number> {
  const { rows } = await db.sql.query<{ id: number }>(
    'INSERT INTO requests (pool, detail) VALUES ($1, $2) RETURNING id',
    [pool, jsonb(detail)],
  );
  return (rows[0] as { id: number }).id;
}

/** `known` are those that the scheduler is still working on. */
export async function openRequests(db: Database, pool: string, known: number[] = []): Promise<StoredRequest[]> {
  const { rows } = await db.hot.query<StoredRequest>({
    name: 'open-requests',
    text: 'SELECT id, detail FROM requests WHERE pool = $1 AND answer IS NULL AND id <> ALL($3) ORDER BY id LIMIT $2',
    values: [pool, REQUESTS_PER_READ, known],
  });
  return rows;
}

/** Undefined until the request is answered; then the request is forgotten. */
export async function takeAnswer(db: Database, id: number): Promise<object | undefined> {
  const { rows } = await db.sql.query<{ answer: object }>(
    'DELETE FROM requests WHERE id = $1 AND answer IS NOT NULL RETURNING answer',
    [id],
  );
  return rows[0]?.answer;
}

/** Forgets answers that nobody came for. */
export async function removeStaleAnswers(db: Database): Promise<void> {
  await db.sql.query(`DELETE FROM requests WHERE answer IS NOT NULL AND created_at < now() - interval '10 minutes'`);
}
