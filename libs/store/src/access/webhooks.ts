import type { Database } from '../database.ts';

export interface WebhookTarget {
  url: string;
  secret: string;
}

export interface DueWebhook {
  sessionKey: number;
  sessionId: string;
  url: string;
  /** Set for an end that follows a retry. */
  round: string | null;
  /** This one included. */
  tries: number;
}

export function readWebhookTargets(db: Database): Promise<WebhookTarget[]> {
  return db.prisma.webhookTarget.findMany({ orderBy: { url: 'asc' } });
}

export async function putWebhookTarget(db: Database, { url, secret }: WebhookTarget): Promise<void> {
  await db.prisma.webhookTarget.upsert({ where: { url }, create: { url, secret }, update: { secret } });
}

export async function removeWebhookTarget(db: Database, url: string): Promise<void> {
  await db.prisma.webhookTarget.deleteMany({ where: { url } });
}

/** Takes calls that are due, and puts each off for `holdMs`: so no other manager makes it now, and some does if this one dies. */
export async function claimWebhooks(db: Database, limit: number, holdMs: number): Promise<DueWebhook[]> {
  const { rows } = await db.sql.query<DueWebhook>(
    `UPDATE webhook_calls c SET tries = tries + 1, due_at = now() + $2 * interval '1 ms' FROM sessions s
     WHERE s.key = c.session_key AND c.session_key IN (
       SELECT session_key FROM webhook_calls JOIN session_progress USING (session_key)
       WHERE due_at <= now() AND ended_at IS NOT NULL ORDER BY due_at LIMIT $1 FOR UPDATE OF webhook_calls SKIP LOCKED)
     RETURNING c.session_key AS "sessionKey", s.id AS "sessionId", c.url, c.round, c.tries`,
    [limit, holdMs],
  );
  return rows;
}

/** With no time to try again, the call is over. One that a retry has put in its place is left. */
export async function settleWebhook(db: Database, { sessionKey, round }: DueWebhook, retryMs?: number): Promise<void> {
  if (retryMs === undefined) await db.prisma.webhookCall.deleteMany({ where: { sessionKey, round } });
  else
    await db.sql.query(
      `UPDATE webhook_calls SET due_at = now() + $3 * interval '1 ms' WHERE session_key = $1 AND round IS NOT DISTINCT FROM $2`,
      [sessionKey, round, retryMs],
    );
}
