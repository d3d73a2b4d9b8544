/** What a scheduler reads of tasks. Each look-up is written so that only an index can serve it, whatever the statistics say. */
import { Checkpoint, type Command, type Payload, type Reference } from '@gridloom/proto';
import { ints } from '../columns.ts';
import { commandFrom, type DataColumns, dataText, payloadFrom } from '../data.ts';
import type { Database } from '../database.ts';
import { pickSql, type TaskPick } from '../flow/picks.ts';
import { referencesFrom } from '../flow/references.ts';
import { PLAIN_COMMAND } from '../sessions/shapes.ts';

export interface LoadedTask {
  index: number;
  shape: number;
  bytes: number;
  tag?: string;
  input?: Payload;
  command?: Command;
  data?: string[];
  references?: Reference[];
  checkpoint?: Checkpoint;
  /** The scheduler sets it once the task has a row of notes. */
  noted?: boolean;
  history?: { lastAttempt: number; failures: number; losses: number };
}

/** `pg` spends more on each field that is not null than Postgres does on the row, so the usual values are null. */
interface TaskRow {
  place: number | null;
  index: number;
  shape: number | null;
  kind: DataColumns['kind'] | null;
  data: string;
  affinity: string | null;
  elements: string | null;
  refs: string | null;
  history: [number, number, number] | null;
  checkpoint: Buffer | null;
}

const COLUMNS = `t.index, nullif(t.shape, 0) AS shape, t.affinity, t.elements, t.refs, nullif(t.kind, 'json') AS kind, ${dataText('t')} AS data`;
const HAS_NO_RESULT = '(SELECT 1 FROM results r WHERE r.session_key = t.session_key AND r.index = t.index) IS NULL';
const HISTORY = `(
  SELECT ARRAY[max(number), count(*) FILTER (WHERE outcome = 'failed' AND NOT forgiven), 
               count(*) FILTER (WHERE outcome = 'lost' AND NOT forgiven)]::int[]
  FROM attempts a WHERE a.session_key = t.session_key AND a.index = t.index HAVING count(*) > 0)`;

const CHECKPOINT = '(SELECT checkpoint FROM task_notes n WHERE n.session_key = t.session_key AND n.index = t.index)';

function taskFrom(row: TaskRow): LoadedTask {
  const { history, data } = row;
  const stored = { kind: row.kind ?? 'json', data };
  const checkpoint = row.checkpoint ? Checkpoint.decode(row.checkpoint) : undefined;
  // Losses from before a checkpoint that made progress no longer count.
  const sinceProgress = checkpoint?.progress ? Math.max(0, (history?.[0] ?? 0) - checkpoint.attempt + 1) : Infinity;
  return {
    index: row.index,
    shape: row.shape ?? 0,
    bytes: Buffer.byteLength(data) + (row.elements?.length ?? 0) + 2 * (row.refs?.length ?? 0),
    tag: row.affinity ?? undefined,
    input: payloadFrom(stored),
    command: commandFrom(stored),
    data: row.elements?.split(' '),
    references: row.refs === null ? undefined : referencesFrom(row.refs),
    checkpoint,
    history: history
      ? { lastAttempt: history[0], failures: history[1], losses: Math.min(history[2], sinceProgress) }
      : undefined,
  };
}

/** The next tasks of one shape in one session. */
export interface TaskWindow {
  sessionKey: number;
  shape: number;
  fromIndex: number;
  endIndex: number;
  /** Tasks below this index may have attempts or a result already. The others are known to have neither. */
  historyEnd: number;
  limit: number;
}

/** Tasks with needs have an index of their own; plain ones are read along the session. */
function windowSql(shaped: boolean): string {
  return `
    SELECT nullif(w.place, 0) AS place, ${COLUMNS}, CASE WHEN t.index < w.history_end THEN ${HISTORY} END AS history,
           CASE WHEN t.index < w.history_end THEN ${CHECKPOINT} END AS checkpoint
    FROM unnest($1::int[], $2::int[], $3::int[], $4::int[], $5::int[], $6::int[], $7::int[])
           AS w (place, session_key, shape, from_index, end_index, history_end, size),
         LATERAL (
           SELECT *, sum(octet_length(data)) OVER (ORDER BY index ROWS UNBOUNDED PRECEDING) - octet_length(data) AS bytes_before
           FROM tasks t
           WHERE ${shaped ? `t.shape > ${PLAIN_COMMAND}` : 't.session_key = w.session_key'} AND t.shape = w.shape AND t.gated IS NULL
             AND t.index >= w.from_index AND t.index < w.end_index AND (t.index >= w.history_end OR ${HAS_NO_RESULT})
           ORDER BY t.index LIMIT w.size) t
    WHERE t.bytes_before < $8`;
}

/** For each window, its open tasks in order: up to its limit, and up to the first that takes them past `bytesEach`. */
export async function loadWindows(db: Database, windows: TaskWindow[], bytesEach: number): Promise<LoadedTask[][]> {
  const loaded = windows.map((): LoadedTask[] => []);
  const placed = windows.map((window, place) => ({ ...window, place }));
  for (const shaped of [false, true]) {
    const some = placed.filter(({ shape }) => shape > PLAIN_COMMAND === shaped);
    if (some.length === 0) continue;
    const fields = ['place', 'sessionKey', 'shape', 'fromIndex', 'endIndex', 'historyEnd', 'limit'] as const;
    const columns = fields.map((field) => some.map((window) => window[field]));
    const { rows } = await db.hot.query<TaskRow>({
      name: shaped ? 'load-shaped' : 'load-plain',
      text: windowSql(shaped),
      values: [...columns, bytesEach],
    });
    for (const row of rows) loaded[row.place ?? 0]?.push(taskFrom(row));
  }
  // SQL promises no order without a sort, which costs far less here, on rows that are in order anyway.
  return loaded.map((tasks) => tasks.sort((a, b) => a.index - b.index));
}

export interface TaskRange {
  sessionKey: number;
  first: number;
  last: number;
  historyEnd: number;
}

/** For each range its open tasks in order, up to about `bytes` in all. If that cut it short, `reached` is the last one. */
export async function loadRanges(
  db: Database,
  ranges: TaskRange[],
  bytes: number,
): Promise<{ tasks: LoadedTask[][]; reached: { place: number; index: number } | undefined }> {
  const { rows } = await db.hot.query<TaskRow>({
    name: 'load-ranges',
    text: `
      SELECT place::int - 1 AS place, ${COLUMNS}, CASE WHEN t.index < history_end THEN ${HISTORY} END AS history,
             CASE WHEN t.index < history_end THEN ${CHECKPOINT} END AS checkpoint
      FROM (SELECT r.place, r.history_end, t.*,
                   sum(octet_length(data)) OVER (ORDER BY place, index ROWS UNBOUNDED PRECEDING) - octet_length(data) AS bytes_before
            FROM unnest($1::int[], $2::int[], $3::int[], $4::int[]) WITH ORDINALITY AS r (session_key, first, last, history_end, place),
                 LATERAL (SELECT * FROM tasks t WHERE t.session_key = r.session_key AND t.index BETWEEN r.first AND r.last
                            AND (t.index >= r.history_end OR ${HAS_NO_RESULT}) OFFSET 0) t) t
      WHERE bytes_before < $5 ORDER BY t.place, t.index`,
    values: [
      ...(['sessionKey', 'first', 'last', 'historyEnd'] as const).map((field) => ints(ranges, (range) => range[field])),
      bytes,
    ],
  });
  const tasks = ranges.map((): LoadedTask[] => []);
  for (const row of rows) tasks[row.place ?? 0]?.push(taskFrom(row));
  const last = tasks.flat().reduce((sum, task) => sum + task.bytes, 0) >= bytes ? rows.at(-1) : undefined;
  return { tasks, reached: last && { place: last.place ?? 0, index: last.index } };
}

/** For one that has its result, `endedBy` is the number of the attempt that gave it, or 0. */
export async function loadHeldTasks(
  db: Database,
  sessionKey: number,
  indexes: number[],
): Promise<(LoadedTask & { endedBy: number | null })[]> {
  const { rows } = await db.sql.query<TaskRow & { endedBy: number | null }>(
    `SELECT ${COLUMNS}, ${HISTORY} AS history, ${CHECKPOINT} AS checkpoint,
            (SELECT coalesce(attempt, 0) FROM results r WHERE r.session_key = $1 AND r.index = t.index) AS "endedBy"
     FROM unnest($2::int[]) AS wanted (index),
          LATERAL (SELECT * FROM tasks t WHERE session_key = $1 AND index = wanted.index LIMIT 1) t`,
    [sessionKey, indexes],
  );
  return rows.map((row) => ({ ...taskFrom(row), endedBy: row.endedBy }));
}

/** The first tasks below an index that a selector picks and that have no result. */
export async function selectOpenTasks(
  db: Database,
  sessionKey: number,
  selector: TaskPick,
  range: { endIndex: number; limit: number },
): Promise<{ index: number; shape: number }[]> {
  const { rows } = await db.sql.query<{ index: number; shape: number }>(
    `SELECT index, shape FROM tasks t
     WHERE session_key = $1 AND ${pickSql(selector, 2, 3)} AND index < $4 AND ${HAS_NO_RESULT}
     ORDER BY index LIMIT $5`,
    [sessionKey, selector.index, selector.name, range.endIndex, range.limit],
  );
  return rows;
}
