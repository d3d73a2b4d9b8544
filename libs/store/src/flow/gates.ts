/** Storing what tasks wait for. A row stands for a run of tasks that wait for the same. */
import type { IndexRange } from '@gridloom/proto';
import type { GateKind } from '@gridloom/scheduling';
import { ints, jsonb, texts } from '../columns.ts';
import type { Sql } from '../database.ts';

export interface GateRow {
  first: number;
  count: number;
  shape: number;
  kind: GateKind;
  /** Pairs of first and last index. */
  ranges: number[];
  /** Keys of the session's waits, which have no commas. */
  waits: string[];
  /** Of subtasks: the barrier that waits for them, though its index is lower than theirs. */
  barrier?: number | null;
}

/** What one task waits for. */
export type Gating = Pick<GateRow, 'kind' | 'ranges' | 'waits' | 'barrier'>;

const ALONE: GateKind[] = ['barrier', 'check', 'final', 'on-done', 'on-error', 'on-end'];

function same(a: readonly unknown[], b: readonly unknown[]): boolean {
  return a === b || (a.length === b.length && a.every((item, at) => item === b[at]));
}

export async function addGates(
  sql: Sql,
  sessionKey: number,
  firstIndex: number,
  gatings: (Gating | undefined)[],
  shapes: number[],
): Promise<void> {
  const rows: GateRow[] = [];
  gatings.forEach((gating, at) => {
    if (!gating) return;
    const [last, shape] = [rows.at(-1), shapes[at] as number];
    const follows =
      last && last.first + last.count === firstIndex + at && last.shape === shape && last.kind === gating.kind;
    const joins = follows && !ALONE.includes(last.kind) && last.barrier === gating.barrier;
    if (joins && same(last.ranges, gating.ranges) && same(last.waits, gating.waits)) last.count++;
    else
      rows.push({
        first: firstIndex + at,
        count: 1,
        shape,
        kind: gating.kind,
        ranges: gating.ranges,
        waits: gating.waits,
        barrier: gating.barrier,
      });
  });
  // Every row's ranges are a slice of one array, from after the end of the row before.
  const bounds: number[] = [];
  const ends = rows.map(({ ranges }) => bounds.push(...ranges));
  await sql.query(
    `WITH counted AS (UPDATE sessions SET gates = gates + $2 WHERE key = $1)
     INSERT INTO gates (session_key, first_index, count, shape, kind, ranges, waits, barrier)
     SELECT $1, unnest($3::int[]), unnest($4::int[]), unnest($5::int[]), unnest($6::text[]),
            ($7::int[])[unnest($8::int[]):unnest($9::int[])], string_to_array(unnest($10::text[]), ','), unnest($11::int[])`,
    [
      sessionKey,
      rows.length,
      ints(rows, ({ first }) => first),
      ints(rows, ({ count }) => count),
      ints(rows, ({ shape }) => shape),
      texts(rows, ({ kind }) => kind),
      ints(bounds, (bound) => bound),
      ints(rows, (_, at) => (ends[at - 1] ?? 0) + 1),
      ints(ends, (end) => end),
      texts(rows, ({ waits }) => waits.join()),
      ints(rows, ({ barrier }) => barrier ?? undefined),
    ],
  );
}

/** By index, the barriers that wait for some tasks, and so must wait for the tasks that those add. */
export async function barriersAfter(sql: Sql, sessionKey: number, indexes: number[]): Promise<Map<number, number>> {
  const { rows } = await sql.query<{ index: number; barrier: number | null }>(
    `SELECT index, coalesce(
       (SELECT CASE WHEN index < first_index + count THEN barrier END FROM gates
        WHERE session_key = $1 AND first_index <= index ORDER BY first_index DESC LIMIT 1),
       (SELECT min(first_index) FROM gates WHERE session_key = $1 AND first_index > index AND kind IN ('barrier', 'check'))) AS barrier
     FROM unnest($2::int[]) AS index WHERE EXISTS (SELECT FROM gates WHERE session_key = $1 AND kind IN ('barrier', 'check'))`,
    [sessionKey, ints(indexes, (index) => index)],
  );
  return new Map(rows.flatMap(({ index, barrier }) => (barrier === null ? [] : [[index, barrier]])));
}

/** Makes whatever waits for a task wait for these too. */
export async function widenGates(
  sql: Sql,
  sessionKey: number,
  index: number,
  first: number,
  last: number,
): Promise<void> {
  const widen = `SET ranges = ranges || ARRAY[$3::int, $4::int] WHERE EXISTS (
    SELECT FROM generate_series(1, cardinality(ranges), 2) AS i WHERE $2 BETWEEN ranges[i] AND ranges[i + 1])`;
  await sql.query(
    `WITH outside AS (UPDATE waits ${widen} AND on_session_key = $1 AND NOT met)
     UPDATE gates ${widen} AND session_key = $1 AND first_index < $3`,
    [sessionKey, index, first, last],
  );
}

/** By name, the indexes of the tasks that have it, as pairs of first and last. */
export async function rangesOfNames(sql: Sql, sessionKey: number, names: string[]): Promise<Map<string, number[]>> {
  const found = new Map<string, number[]>();
  if (names.length === 0) return found;
  const { rows } = await sql.query<{ name: string; first: number; last: number }>(
    `SELECT name, runs.* FROM jsonb_array_elements_text($2) AS wanted (name), LATERAL (
       SELECT min(index) AS first, max(index) AS last
       FROM (SELECT index, index - row_number() OVER (ORDER BY index) AS run FROM tasks
             WHERE session_key = $1 AND name = wanted.name) named GROUP BY run) runs`,
    [sessionKey, jsonb(names)],
  );
  for (const { name, first, last } of rows) found.set(name, [...(found.get(name) ?? []), first, last]);
  return found;
}

/** The gates of the tasks from `fromIndex` up to `endIndex`, and with `withBarriers` the earlier ones that still matter. */
export async function readGates(
  sql: Sql,
  sessionKey: number,
  fromIndex: number,
  endIndex: number,
  withBarriers = false,
): Promise<GateRow[]> {
  // `pg` reads JSON far faster than it reads arrays.
  const columns = `first_index AS first, count, shape, kind, barrier, to_json(ranges) AS ranges, to_json(waits) AS waits`;
  const { rows } = await sql.query<GateRow>(
    `SELECT ${columns} FROM gates
     WHERE session_key = $1 AND first_index < $3 AND first_index + count > $2 AND first_index >= coalesce(
       (SELECT max(first_index) FROM gates WHERE session_key = $1 AND first_index <= $2), 0)
     UNION ALL
     SELECT ${columns} FROM gates
     WHERE $4 AND session_key = $1 AND first_index + count <= $2
       AND (kind IN ('barrier', 'check', 'on-done', 'on-error', 'on-end') OR barrier IS NOT NULL)
     ORDER BY first`,
    [sessionKey, fromIndex, endIndex, withBarriers],
  );
  return rows;
}

/** By index, for those of these tasks that wait for some: the start of their ranges. */
export async function readGatesOf(
  sql: Sql,
  sessionKey: number,
  indexes: number[],
  length: number,
): Promise<Map<number, number[]>> {
  const { rows } = await sql.query<{ index: number; ranges: number[] }>(
    `SELECT index, ranges[1:$3] FROM unnest($2::int[]) AS wanted (index), LATERAL (
       SELECT * FROM gates WHERE session_key = $1 AND first_index <= index ORDER BY first_index DESC LIMIT 1) g
     WHERE index < first_index + count AND (SELECT gates FROM sessions WHERE key = $1) > 0`,
    [sessionKey, indexes, length],
  );
  return new Map(rows.map(({ index, ranges }) => [index, ranges]));
}

export interface StoredRun {
  first: number;
  last: number;
  unmet: boolean;
  neverRan: boolean;
  failedCleanup?: boolean;
}

/** Whether the row `r` is that of a cleanup. */
export const IS_CLEANUP = `EXISTS (
  SELECT FROM tasks c JOIN shapes s ON s.id = c.shape WHERE c.session_key = r.session_key AND c.index = r.index AND s.cleanup)`;

/** The tasks that have ended, as runs. Below `fromIndex` all have, and only those that did not succeed are told apart. */
export async function readEndedRuns(sql: Sql, sessionKey: number, fromIndex: number): Promise<StoredRun[]> {
  const { rows } = await sql.query<StoredRun>(
    `WITH ended AS (
       SELECT index, false AS unmet, false AS never_ran, false AS failed_cleanup
       FROM results WHERE session_key = $1 AND index >= $2 AND state = 'succeeded'
       UNION ALL
       SELECT index, state <> 'skipped' AND NOT cleanup,
              attempt IS NULL AND NOT EXISTS (SELECT FROM attempts a WHERE a.session_key = $1 AND a.index = r.index),
              state = 'failed' AND cleanup
       FROM (SELECT *, ${IS_CLEANUP} AS cleanup FROM results r WHERE session_key = $1 AND state <> 'succeeded') r)
     SELECT min(index) AS first, max(index) AS last, unmet, never_ran AS "neverRan", failed_cleanup AS "failedCleanup"
     FROM (SELECT *, index - row_number() OVER (PARTITION BY unmet, never_ran, failed_cleanup ORDER BY index) AS run FROM ended) numbered
     GROUP BY unmet, never_ran, failed_cleanup, run ORDER BY first`,
    [sessionKey, fromIndex],
  );
  return fromIndex > 0 ? [{ first: 0, last: fromIndex - 1, unmet: false, neverRan: false }, ...rows] : rows;
}

/** The tasks from an index on that have had an attempt and have no result, as runs. */
export async function readStartedRuns(sql: Sql, sessionKey: number, fromIndex: number): Promise<IndexRange[]> {
  const { rows } = await sql.query<IndexRange>(
    runsOf(`SELECT DISTINCT index FROM attempts a WHERE session_key = $1 AND index >= $2
              AND NOT EXISTS (SELECT FROM results WHERE session_key = $1 AND index = a.index)`),
    [sessionKey, fromIndex],
  );
  return rows;
}

/** Joins the neighbours among a query's `index`es. */
export function runsOf(query: string): string {
  return `SELECT min(index) AS first, max(index) AS last
    FROM (SELECT index, index - row_number() OVER (ORDER BY index) AS run FROM (${query}) found) numbered GROUP BY run ORDER BY first`;
}
