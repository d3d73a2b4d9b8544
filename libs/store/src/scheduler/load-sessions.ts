/** What a scheduler reads of sessions. */
import { Runtime, SessionSpec } from '@gridloom/proto';
import type { Database } from '../database.ts';

/** What clients change. */
export interface SessionFactsRow {
  key: number;
  total: number;
  closed: boolean;
  cancelled: boolean;
  paused: boolean;
  priority: number;
  shapes: number[];
  stateVersion: number;
  gates: number;
  /** Whether another session waits for it, or for some of its tasks. */
  awaited: boolean;
}

export interface SessionStatistics {
  count: number;
  meanMs: number;
  squares: number;
  usedMs: number;
  /** How many engines have had a task of it. */
  engines: number;
  wasPaused?: boolean;
}

/** What a scheduler reads once. */
export interface SessionRecord {
  key: number;
  id: string;
  owner: string;
  spec: SessionSpec;
  runtime: Runtime;
  counts: { succeeded: number; failed: number; cancelled: number; skipped: number };
  lastSequence: number;
  firstOpenIndex: number;
  abandoned: { state: 'cancelled' | 'failed'; error: string } | undefined;
  statistics: SessionStatistics | undefined;
  listings: { engine: string; failures: number; blacklisted: boolean }[];
}

/** The facts of a pool's sessions that have not ended: all of them, or those among `keys`. */
export async function readSessionFacts(db: Database, pool: string, keys?: number[]): Promise<SessionFactsRow[]> {
  // Sorting by the bare key could tempt the planner to walk the index of all sessions there ever were.
  const { rows } = await db.hot.query<SessionFactsRow>({
    name: keys ? 'some-facts' : 'all-facts',
    text: `SELECT s.key, s.task_count AS total, s.closed_at IS NOT NULL AS closed, s.cancelled_at IS NOT NULL AS cancelled,
            s.paused, s.priority, s.shapes, s.gates, s.state_version AS "stateVersion",
            (SELECT true FROM waits WHERE on_session_key = s.key AND NOT met LIMIT 1) IS NOT NULL AS awaited
     FROM session_progress p JOIN sessions s ON s.key = p.session_key
     WHERE p.ended_at IS NULL AND s.pool = $1 ${keys ? 'AND p.session_key = ANY($2) AND s.key = ANY($2)' : ''} ORDER BY s.key + 0`,
    values: keys ? [pool, keys] : [pool],
  });
  return rows;
}

export async function readSessionRecords(db: Database, keys: number[]): Promise<SessionRecord[]> {
  const rows = await db.prisma.sessionProgress.findMany({
    where: { sessionKey: { in: keys } },
    include: { session: { include: { listings: true } } },
    orderBy: { sessionKey: 'asc' },
  });
  return rows.map(({ session, succeeded, failed, cancelled, skipped, error, ...progress }) => {
    return {
      key: session.key,
      id: session.id,
      owner: session.owner,
      spec: SessionSpec.fromJSON(session.spec),
      runtime: Runtime.fromJSON(session.runtime),
      counts: { succeeded, failed, cancelled, skipped },
      lastSequence: Number(progress.lastSequence),
      firstOpenIndex: progress.firstOpenIndex,
      abandoned: error === null ? undefined : { state: progress.restCancelled ? 'cancelled' : 'failed', error },
      statistics: (progress.statistics ?? undefined) as SessionStatistics | undefined,
      listings: session.listings.map(({ engine, failures, list }) => ({
        engine,
        failures,
        blacklisted: list === 'black',
      })),
    };
  });
}

/** Of the tagged tasks, so many are looked at, up to so far beyond the first that is open. */
const TAGGED = { tasks: 100_000, ahead: 50_000 };

/** Which engine last gave a result for which affinity tag, the latest last. */
export async function readTagEngines(
  db: Database,
  keys: number[],
): Promise<{ key: number; tag: string; engine: string }[]> {
  const { rows } = await db.hot.query<{ key: number; tag: string; engine: string }>({
    name: 'tag-engines',
    text: `
      SELECT p.session_key AS key, t.affinity AS tag, r.engine FROM session_progress p,
        LATERAL (SELECT index, affinity FROM tasks WHERE session_key = p.session_key AND affinity IS NOT NULL
                   AND index < p.first_open_index + $3 ORDER BY index DESC LIMIT $2) t,
        LATERAL (SELECT engine, sequence FROM results WHERE session_key = p.session_key AND index = t.index LIMIT 1) r
      WHERE p.session_key = ANY($1) AND r.engine IS NOT NULL ORDER BY r.sequence`,
    values: [keys, TAGGED.tasks, TAGGED.ahead],
  });
  return rows;
}
