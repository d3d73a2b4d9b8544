import { codeOf, GridloomError, invalid } from '@gridloom/errors';
import { blobOf, isEmpty, LIMITS, type SubmitTasksResponse, type TaskSpec } from '@gridloom/proto';
import { byteas, ints, texts } from '../columns.ts';
import { commandData, DATA_KINDS, dataOf, kindOf } from '../data.ts';
import type { DataKind } from '../generated/enums.ts';
import type { Sql } from '../database.ts';
import { addGates, type Gating } from '../flow/gates.ts';
import { referencesText } from '../flow/references.ts';
import { type SessionIdentity, UNIQUE_VIOLATION } from './sessions.ts';
import { shapeIds } from './shapes.ts';

/**
 * The lock on the session's row makes batches commit in the order of their indexes, so a reader never sees a gap.
 * With an epoch it is the scheduler that adds subtasks, which a closed session takes too.
 */
const SUBMIT = `
  WITH session AS (
    UPDATE sessions
    SET task_count = task_count + $2,
        shapes = CASE WHEN shapes @> $4 THEN shapes ELSE ARRAY(SELECT DISTINCT unnest(shapes || $4)) END
    WHERE key = $1 AND task_count + $2 <= ${LIMITS.sessionTasks}
      AND CASE WHEN $13::int IS NULL THEN closed_at IS NULL
               ELSE EXISTS (SELECT FROM pools WHERE name = sessions.pool AND epoch = $13 FOR KEY SHARE) END
    RETURNING task_count - $2 AS first_index, state_version,
              (SELECT last_sequence FROM session_progress WHERE session_key = $1) AS after_sequence),
  submission AS (
    INSERT INTO submissions (session_key, key, first_index, count, after_sequence)
    SELECT $1, $3, first_index, $2, after_sequence FROM session WHERE $3::text IS NOT NULL),
  used AS (
    INSERT INTO blob_uses (hash, session_key, ahead)
    SELECT DISTINCT hash, $1, hash = ANY($12) FROM session, unnest($10::text[]) AS hash
    ON CONFLICT (hash, session_key) DO UPDATE SET ahead = true WHERE excluded.ahead AND NOT blob_uses.ahead),
  added AS (
    INSERT INTO tasks (session_key, index, shape, kind, name, affinity, data, elements, gated, details, refs)
    SELECT $1, generate_series(first_index, first_index + $2 - 1), unnest($5::int[]), ${DATA_KINDS.unnest('$6')},
           unnest($7::text[]), unnest($8::text[]), unnest($9::bytea[]), unnest($11::text[]), unnest($14::int[])::boolean,
           unnest($15::text[]), unnest($16::text[])
    FROM session)
  SELECT first_index AS "firstIndex", after_sequence::float8 AS "afterSequence", state_version AS "stateVersion" FROM session`;

async function earlierSubmission(
  sql: Sql,
  sessionKey: number,
  key: string,
  count: number,
): Promise<SubmitTasksResponse | undefined> {
  const { rows } = await sql.query<SubmitTasksResponse & { count: number }>(
    `SELECT first_index AS "firstIndex", after_sequence::float8 AS "afterSequence", count
     FROM submissions WHERE session_key = $1 AND key = $2`,
    [sessionKey, key],
  );
  const [earlier] = rows;
  if (earlier && earlier.count !== count) throw invalid(`key: it was used for a batch of ${earlier.count} tasks`);
  return earlier;
}

export interface Submission extends SubmitTasksResponse {
  /** The session's, unless the batch was a repeat. */
  stateVersion?: number;
}

export interface SubmitOptions {
  key?: string;
  /** The hashes of the data elements that engines should fetch ahead. */
  large?: Set<string>;
  /** What each task waits for. They need a transaction, and `lockForSubmission` before they are worked out. */
  gatings?: (Gating | undefined)[];
  /** For subtasks: the epoch of the scheduler that adds them, and their shapes if they take them from their parents. */
  epoch?: number;
  shapes?: number[];
}

/** Until its transaction ends, the next batch starts at `firstIndex`. `earlier` is the answer for a key that was seen. */
export async function lockForSubmission(
  sql: Sql,
  sessionKey: number,
  count: number,
  key: string | undefined,
): Promise<{ firstIndex: number; earlier: SubmitTasksResponse | undefined }> {
  const locking = 'SELECT task_count AS count FROM sessions WHERE key = $1 FOR NO KEY UPDATE';
  const { rows } = await sql.query<{ count: number }>(locking, [sessionKey]);
  const earlier = key === undefined ? undefined : await earlierSubmission(sql, sessionKey, key, count);
  return { firstIndex: rows[0]?.count ?? 0, earlier };
}

function kindOfWork({ command, barrier, input }: TaskSpec): DataKind {
  if (barrier) return 'barrier';
  return command ? 'command' : kindOf(input);
}

function dataOfWork({ command, barrier, input }: TaskSpec): string | Buffer {
  if (barrier) return JSON.stringify(barrier);
  return command ? commandData(command) : dataOf(input);
}

/** Stores a batch in one statement. A batch whose key the session has seen gets the first answer again. */
export async function submitTasks(
  sql: Sql,
  session: Pick<SessionIdentity, 'id' | 'key'>,
  tasks: TaskSpec[],
  { key, large = new Set(), gatings, epoch, shapes: given }: SubmitOptions = {},
): Promise<Submission> {
  const shapes = given ?? (await shapeIds(sql, session.key, tasks, large));
  const blobs = new Set<string>();
  for (const { input, data } of tasks) {
    const hash = blobOf(input);
    if (hash !== undefined) blobs.add(hash);
    for (const element of data) blobs.add(element);
  }
  const values = [
    session.key,
    tasks.length,
    key,
    [...new Set(shapes)],
    ints(shapes, (id) => id),
    DATA_KINDS.of(tasks, kindOfWork),
    texts(tasks, ({ name }) => name || undefined),
    texts(tasks, ({ affinity }) => affinity || undefined),
    byteas(tasks, dataOfWork),
    [...blobs],
    texts(tasks, ({ data }) => (data.length > 0 ? data.join(' ') : undefined)),
    [...large],
    epoch,
    ints(gatings ?? [], (gating) => gating && 1),
    texts(tasks, ({ path, labels }) =>
      path.length === 0 && isEmpty(labels) ? undefined : JSON.stringify({ path, labels }),
    ),
    texts(tasks, ({ references }) => referencesText(references)),
  ];
  try {
    const { rows } = await sql.query<SubmitTasksResponse>({ name: 'submit-tasks', text: SUBMIT, values });
    if (rows[0] && gatings) await addGates(sql, session.key, rows[0].firstIndex, gatings, shapes);
    if (rows[0]) return rows[0];
  } catch (error) {
    if (codeOf(error) !== UNIQUE_VIOLATION || key === undefined) throw error;
  }
  const earlier = key === undefined ? undefined : await earlierSubmission(sql, session.key, key, tasks.length);
  if (earlier) return earlier;
  throw new GridloomError('conflict', `session ${session.id} is closed, or full, and takes no more tasks`);
}
