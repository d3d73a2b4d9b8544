/** The results that tasks' inputs refer to. */
import { blobOf, LIMITS, type Payload, type ReadResultsResponse, type Reference } from '@gridloom/proto';
import { ints } from '../columns.ts';
import { type DataColumns, dataText, payloadFrom } from '../data.ts';
import type { Database } from '../database.ts';
import { FENCE, type Lease, runFenced } from '../scheduler/leases.ts';
import { IS_CLEANUP } from './gates.ts';

export function referencesText(references: Reference[]): string | undefined {
  if (references.length === 0) return undefined;
  return references.map(({ sessionId, index }) => (sessionId === '' ? index : `${index}:${sessionId}`)).join(' ');
}

export function referencesFrom(text: string): Reference[] {
  return text.split(' ').map((word) => {
    const colon = word.indexOf(':');
    return { sessionId: colon < 0 ? '' : word.slice(colon + 1), index: parseInt(word) };
  });
}

/** By id, with the empty one for the session itself: those whose results an engine may read for its tasks. */
async function readableSessions(
  db: Database,
  instance: string,
  sessionId: string,
  others: string[],
): Promise<Map<string, { key: number; deleted: boolean }>> {
  const { rows } = await db.sql.query<{ id: string; key: number; deleted: boolean }>({
    name: 'readable-sessions',
    text: `
      WITH held AS (
        SELECT s.key FROM sessions s, engines e
        WHERE s.id = $1 AND e.instance = $2 AND EXISTS (SELECT FROM slots WHERE engine = e.name AND session_key = s.key))
      SELECT '' AS id, key, false AS deleted FROM held
      UNION ALL
      SELECT id, s.key, deleted_at IS NOT NULL FROM held, sessions s
      WHERE id = ANY($3) AND EXISTS (SELECT FROM waits WHERE refers AND on_session_key = s.key AND session_key = held.key)`,
    values: [sessionId, instance, others],
  });
  return new Map(rows.map(({ id, ...session }) => [id, session]));
}

/** The usual values are null, since `pg` spends more on a field than Postgres does on the row. */
interface ValueRow {
  kind: DataColumns['kind'] | null;
  data: string;
  lack: 'missing' | 'cleanup' | null;
}

const READ_VALUES = `
  SELECT nullif(kind, 'json') AS kind, ${dataText('r')} AS data,
         CASE WHEN state IN ('succeeded', 'skipped') THEN NULL WHEN ${IS_CLEANUP} THEN 'cleanup' ELSE 'missing' END AS lack
  FROM (SELECT place, r.*, sum(octet_length(data)) OVER (ORDER BY place ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS bytes_before
        FROM unnest($1::int[], $2::int[]) WITH ORDINALITY AS wanted (key, index, place) LEFT JOIN LATERAL (
          SELECT session_key, index, state, kind, data FROM results WHERE session_key = wanted.key AND index = wanted.index LIMIT 1
        ) r ON true) r
  WHERE coalesce(bytes_before, 0) < $3 ORDER BY place`;

/** Undefined if the engine holds no task of the session. It may then read the blobs that it is told of. */
export async function readReferenced(
  db: Database,
  instance: string,
  sessionId: string,
  references: Reference[],
): Promise<ReadResultsResponse | undefined> {
  const ids = new Set(references.map((reference) => reference.sessionId));
  const sessions = await readableSessions(db, instance, sessionId, [...ids]);
  const own = sessions.get('');
  if (!own) return undefined;
  const { rows } = await db.hot.query<ValueRow>({
    name: 'read-referenced',
    text: READ_VALUES,
    values: [
      ints(references, (reference) => sessions.get(reference.sessionId)?.key ?? -1),
      ints(references, ({ index }) => Math.min(index, LIMITS.sessionTasks)),
      LIMITS.batchBytes,
    ],
  });

  const response: ReadResultsResponse = { values: [], missing: false, error: '' };
  const borrowed = new Set<string>();
  for (const [at, { kind, data, lack }] of rows.entries()) {
    const { sessionId: other, index } = references[at] as Reference;
    if (lack === 'cleanup' && other === '') response.error = `task ${index}, which it refers to, did not succeed`;
    else if (lack && (sessions.get(other)?.deleted ?? true))
      response.error = `session ${other}, whose task ${index} it refers to, has been deleted`;
    else if (lack) response.missing = true;
    if (lack) break;
    const value: Payload = payloadFrom({ kind: kind ?? 'json', data }) ?? {};
    const hash = blobOf(value);
    if (hash !== undefined && other !== '') borrowed.add(hash);
    response.values.push(value);
  }
  if (borrowed.size > 0) {
    await db.sql.query(
      'INSERT INTO blob_uses (hash, session_key) SELECT unnest($1::text[]), $2 ON CONFLICT DO NOTHING',
      [[...borrowed].sort(), own.key],
    );
  }
  return response;
}

/** Has a session look again at the other sessions' tasks that it refers to, since one of them has been retried. */
export async function doubtReferences(db: Database, lease: Lease, sessionKey: number): Promise<void> {
  const text = `WITH ${FENCE}, doubted AS (
    UPDATE waits SET met = false FROM fence WHERE session_key = $3 AND refers AND met
      AND EXISTS (SELECT FROM sessions WHERE key = on_session_key))`;
  await runFenced(db, lease, { text, values: [sessionKey] });
}
