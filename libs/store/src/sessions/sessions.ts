import { randomInt } from 'node:crypto';
import { codeOf } from '@gridloom/errors';
import { blobOf, durationMs, Runtime, type Session, SessionSpec, SessionState, Values } from '@gridloom/proto';
import { jsonb } from '../columns.ts';
import type { Database, Sql } from '../database.ts';
import { insertWaits, type Wait } from '../flow/waits.ts';
import type { Session as SessionRow, SessionProgress } from '../generated/client.ts';
import { LOSS_TEXTS } from '../promotions/repairs.ts';

/** What never changes about a session. */
export interface SessionIdentity {
  key: number;
  id: string;
  pool: string;
  owner: string;
  takes: { functions: boolean; commands: boolean };
  /** Whether its tasks fail when those that they depend on do. */
  failWith: boolean;
}

export interface StoredSession {
  identity: SessionIdentity;
  session: Session;
  lastSequence: number;
  /** Its place among all sessions. */
  ordinal: number;
  /** True if it was failed because a promotion lost what was submitted to it. */
  lostTasks: boolean;
  /** True if it was cancelled or cut short; and if tasks are cancelled still, though others were retried since. */
  givenUp: boolean;
  leftCancelled: boolean;
}

export const UNIQUE_VIOLATION = '23505';

/** With no vowels an id spells nothing, and it never looks like a number or a flag. */
const LETTERS = 'bcdfghjkmnpqrstvwxz';
const SYMBOLS = `${LETTERS}23456789`;

function newSessionId(): string {
  const draw = (from: string): string => from.charAt(randomInt(from.length));
  return draw(LETTERS) + Array.from({ length: 11 }, () => draw(SYMBOLS)).join('');
}

function stateOf(row: SessionRow, progress: SessionProgress): SessionState {
  if (progress.error !== null) return SessionState.FAILED;
  if (row.cancelledAt) return SessionState.CANCELLED;
  if (!progress.endedAt && row.paused) return SessionState.PAUSED;
  if (!progress.endedAt) return progress.errorWait === null ? SessionState.RUNNING : SessionState.ERROR_WAIT;
  if (progress.failed > 0) return SessionState.FAILED;
  return progress.leftCancelled ? SessionState.CANCELLED : SessionState.SUCCEEDED;
}

function fromRow(row: SessionRow & { progress: SessionProgress | null }): StoredSession {
  const { key, id, name, owner, poolName: pool, priority, taskCount: total, progress } = row;
  if (!progress) throw new Error(`session ${id} has no progress row`);

  let { failed, cancelled } = progress;
  let open = total - progress.succeeded - progress.skipped - failed - cancelled;
  const givenUp = progress.error !== null || row.cancelledAt !== null;
  // A session that is given up counts its open tasks as ended at once, though their results are still being written.
  if (progress.error !== null && !progress.restCancelled) [failed, open] = [failed + open, 0];
  else if (givenUp) [cancelled, open] = [cancelled + open, 0];
  const running = Math.min(progress.running, open);

  const { environment, options, libraries, cwd, host } = Runtime.fromJSON(row.runtime);
  return {
    identity: {
      key,
      id,
      pool,
      owner,
      takes: { functions: environment !== '', commands: !options?.sandbox },
      failWith: options?.failOnDependencyFailure ?? false,
    },
    lastSequence: Number(progress.lastSequence),
    ordinal: Number(row.ordinal),
    lostTasks: row.loss === 'tasks',
    givenUp,
    leftCancelled: progress.leftCancelled,
    session: {
      id,
      name,
      owner,
      pool,
      priority,
      state: stateOf(row, progress),
      counts: {
        total,
        waiting: open - running,
        running,
        succeeded: progress.succeeded,
        failed,
        cancelled,
        skipped: progress.skipped,
      },
      closed: row.closedAt !== null,
      createdAt: row.createdAt,
      endedAt: progress.endedAt ?? undefined,
      error: progress.error ?? '',
      warning: [row.loss === 'results' && LOSS_TEXTS.results, progress.warning].filter(Boolean).join('; '),
      blocked: progress.errorWait ?? '',
      values: options?.values ?? Values.UNSPECIFIED,
      cwd,
      python: host?.python?.version,
      labels: (row.spec as Partial<SessionSpec>).labels ?? {},
      libraries: libraries.map((library) => `${library.name}@${library.version}`),
    },
  };
}

export async function readSession(db: Database, id: string): Promise<StoredSession | undefined> {
  const row = await db.prisma.session.findUnique({ where: { id, deletedAt: null }, include: { progress: true } });
  return row ? fromRow(row) : undefined;
}

/** Newest first. */
export async function listSessions(
  db: Database,
  beforeOrdinal: number | undefined,
  limit: number,
  { owner, pools, active }: { owner?: string; pools?: string[]; active?: boolean } = {},
): Promise<StoredSession[]> {
  const recent = `SELECT session_key AS key FROM session_progress WHERE ended_at IS NULL OR ended_at > now() - interval '1 minute'`;
  const keys = active
    ? (await db.sql.query<{ key: number }>(`${recent} ORDER BY 1 DESC LIMIT 20000`)).rows.map(({ key }) => key)
    : undefined;
  const rows = await db.prisma.session.findMany({
    where: { ordinal: { lt: beforeOrdinal }, key: { in: keys }, owner, poolName: { in: pools }, deletedAt: null },
    include: { progress: true },
    orderBy: { ordinal: 'desc' },
    take: limit,
  });
  return rows.map(fromRow);
}

export interface NewSession {
  owner: string;
  /** With its pool and priority filled in. */
  spec: SessionSpec;
  runtime: Runtime;
  waits: Wait[];
  openKey?: string;
}

/** Returns the new session's id and key, or those of the owner's earlier session with the same `openKey`. */
export async function insertSession(
  sql: Sql,
  { owner, spec, runtime, waits, openKey }: NewSession,
): Promise<{ id: string; key: number }> {
  const { module, init, libraries, data, ahead } = runtime;
  const blobs = [module, blobOf(init), ...libraries.map(({ hash }) => hash), ...Object.values(data)].filter(Boolean);
  await sql.query('INSERT INTO pools (name) VALUES ($1) ON CONFLICT DO NOTHING', [spec.pool]);
  const { rows } = await sql
    .query<{ id: string; key: number }>(
      `WITH session AS (
         INSERT INTO sessions (id, name, owner, open_key, pool, priority, spec, runtime, delete_after_ms)
         VALUES ($1, $2, $3, $4, $5, $6, $7, $10, $12)
         RETURNING key, id),
       progress AS (INSERT INTO session_progress (session_key) SELECT key FROM session),
       used AS (
         INSERT INTO blob_uses (hash, session_key, ahead)
         SELECT DISTINCT hash, key, hash = ANY($11) FROM session, unnest($8::text[]) AS hash),
       waiting AS (${insertWaits('(SELECT key FROM session)', '$13')}),
       call AS (INSERT INTO webhook_calls (session_key, url) SELECT key, $9 FROM session WHERE $9 <> '')
       SELECT key, id FROM session`,
      [
        newSessionId(),
        spec.name,
        owner,
        openKey,
        spec.pool,
        spec.priority,
        jsonb(SessionSpec.toJSON({ ...spec, environment: spec.environment && { ...spec.environment, init } })),
        blobs,
        spec.webhook,
        jsonb(Runtime.toJSON(runtime)),
        ahead,
        spec.options?.deleteAfter && durationMs(spec.options.deleteAfter),
        jsonb(waits),
      ],
    )
    .catch((error: unknown) => {
      if (codeOf(error) !== UNIQUE_VIOLATION || openKey === undefined) throw error;
      const earlier = 'SELECT key, id FROM sessions WHERE owner = $1 AND open_key = $2';
      return sql.query<{ id: string; key: number }>(earlier, [owner, openKey]);
    });
  return rows[0] as { id: string; key: number };
}

/** Locks the session, and gives the commands that are to be its last tasks, unless it is closed already. */
export async function lastCommandsIfOpen(sql: Sql, key: number): Promise<Pick<SessionSpec, 'postscripts' | 'cleanup'>> {
  const { rows } = await sql.query<object>(
    `SELECT spec -> 'postscripts' AS postscripts, spec -> 'cleanup' AS cleanup FROM sessions
     WHERE key = $1 AND closed_at IS NULL FOR NO KEY UPDATE`,
    [key],
  );
  return SessionSpec.fromJSON(rows[0] ?? {});
}

export async function closeSession(sql: Sql, key: number): Promise<void> {
  await sql.query('UPDATE sessions SET closed_at = now() WHERE key = $1 AND closed_at IS NULL', [key]);
}

/** A session that has ended stays as it is. */
export async function cancelSession(sql: Sql, key: number): Promise<void> {
  await sql.query(
    `UPDATE sessions SET cancelled_at = now(), closed_at = coalesce(closed_at, now())
     WHERE key = $1 AND cancelled_at IS NULL AND (SELECT ended_at FROM session_progress WHERE session_key = $1) IS NULL`,
    [key],
  );
}

export async function updateSession(
  db: Database,
  key: number,
  change: { priority?: number; paused?: boolean },
): Promise<void> {
  await db.prisma.session.update({ where: { key }, data: change, select: { key: true } });
}
