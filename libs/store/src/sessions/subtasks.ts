/** Storing the tasks that running tasks add. All that one round has for a session goes in one transaction. */
import { Cleanup, LIMITS, mergeRanges, type Payload, type SubtaskReferences, TaskSpec } from '@gridloom/proto';
import { ints, texts } from '../columns.ts';
import type { Database, Sql } from '../database.ts';
import { barriersAfter, type Gating } from '../flow/gates.ts';
import type { Lease } from '../scheduler/leases.ts';
import type { SessionIdentity } from './sessions.ts';
import { readShapes, shapeIds } from './shapes.ts';
import { submitTasks } from './submit-tasks.ts';

export interface SubtaskBatch {
  parent: number;
  /** Counts the parent's batches. One that was stored before is not stored again. */
  batch: number;
  inputs: Payload[];
  references: SubtaskReferences[];
  /** What they have of their parent. Those that refer to results have the second shape. */
  data: string[] | undefined;
  shape: number;
  referringShape: number;
}

export type SubtaskAnswer = { firstIndex: number } | { error: string };

export const OTHER_SUBTASKS = 'an earlier attempt added another number of subtasks at this point';

export const subtasksKey = (parent: number, batch: number): string => `subtasks ${parent} ${batch}`;

/** The shape that differs from one only in needing an engine that knows references. */
export async function referringShapeOf(db: Database, sessionKey: number, id: number): Promise<number> {
  const shape = (await readShapes(db, [id])).get(id);
  if (!shape || shape.needs.features.includes('references')) return id;
  const needs = { ...shape.needs, features: [...shape.needs.features, 'references'] };
  const like = TaskSpec.create({ needs, data: shape.ahead, cleanup: shape.cleanup ? Cleanup.ALWAYS : undefined });
  const [referring = id] = await shapeIds(db.sql, sessionKey, [like], new Set(shape.ahead));
  return referring;
}

interface Submission {
  key: string;
  firstIndex: number;
  count: number;
}

/** Until the transaction ends, the next task has the index `total`. */
async function lock(sql: Sql, sessionKey: number, keys: string[]) {
  const { rows } = await sql.query<{ total: number; gates: number; earlier: Submission[] | null }>({
    name: 'lock-for-subtasks',
    text: `
      SELECT task_count AS total, gates,
             (SELECT json_agg(found) FROM unnest($2::text[]) AS wanted (key), LATERAL (
                SELECT key, first_index AS "firstIndex", count FROM submissions WHERE session_key = $1 AND key = wanted.key LIMIT 1
              ) found) AS earlier
      FROM sessions WHERE key = $1 FOR NO KEY UPDATE`,
    values: [sessionKey, texts(keys, (key) => key)],
  });
  const { total = 0, gates = 0, earlier } = rows[0] ?? {};
  return { total, gates, earlier: new Map(earlier?.map((submission) => [submission.key, submission])) };
}

/** What each of a batch's tasks refers to as pairs of first and last, or why that cannot be. */
function rangesOf({ inputs, references }: SubtaskBatch, firstIndex: number): number[][] | string {
  if (firstIndex + inputs.length > LIMITS.sessionTasks)
    return `a session may have at most ${LIMITS.sessionTasks} tasks`;
  const all: number[][] = [];
  for (const [at, { indexes }] of references.entries()) {
    const unknown = indexes.find((index) => index >= firstIndex + at);
    if (unknown !== undefined) return `a subtask's input refers to task ${unknown}, and there is none before it`;
    const ranges = mergeRanges(indexes.flatMap((index) => [index, index]));
    if (ranges.length > 2 * LIMITS.dependencies)
      return `the tasks that a subtask refers to lie in more than ${LIMITS.dependencies} separate runs`;
    all.push(ranges);
  }
  return all;
}

const PLAIN = TaskSpec.create();

/** The barrier that waits for a parent waits for its subtasks too. */
export function addSubtasks(
  db: Database,
  { epoch }: Lease,
  session: Pick<SessionIdentity, 'id' | 'key' | 'failWith'>,
  batches: SubtaskBatch[],
): Promise<SubtaskAnswer[]> {
  const keys = batches.map(({ parent, batch }) => subtasksKey(parent, batch));
  return db.transaction(async (sql) => {
    const { total, gates, earlier } = await lock(sql, session.key, keys);
    const parents = gates > 0 ? batches.map(({ parent }) => parent) : undefined;
    const barriers = parents && (await barriersAfter(sql, session.key, parents));
    const tasks: TaskSpec[] = [];
    const shapes: number[] = [];
    const gatings: (Gating | undefined)[] = [];
    const fresh: Submission[] = [];

    const answers = batches.map((batch, place): SubtaskAnswer => {
      const { inputs, data = PLAIN.data } = batch;
      const submission = { key: keys[place] as string, firstIndex: total + tasks.length, count: inputs.length };
      const known = earlier.get(submission.key);
      if (known?.count === inputs.length) return known;
      if (known) return { error: OTHER_SUBTASKS };
      const allRanges = rangesOf(batch, submission.firstIndex);
      if (typeof allRanges === 'string') return { error: allRanges };

      const barrier = barriers?.get(batch.parent);
      for (const [at, input] of inputs.entries()) {
        const ranges = allRanges[at] ?? [];
        const refers = ranges.length > 0;
        const references = batch.references[at]?.indexes.map((index) => ({ sessionId: '', index })) ?? PLAIN.references;
        tasks.push({ ...PLAIN, input, data, references });
        shapes.push(refers ? batch.referringShape : batch.shape);
        const kind = refers && session.failWith ? 'fail-with' : 'after';
        gatings.push(refers || barrier !== undefined ? { kind, ranges, waits: [], barrier } : undefined);
      }
      earlier.set(submission.key, submission);
      fresh.push(submission);
      return submission;
    });

    if (fresh.length === 0) return answers;
    const options = { epoch, shapes, gatings: gatings.some(Boolean) ? gatings : undefined };
    const { afterSequence } = await submitTasks(sql, session, tasks, options);
    await sql.query({
      name: 'add-submissions',
      text: `INSERT INTO submissions (session_key, key, first_index, count, after_sequence)
             SELECT $1, unnest($2::text[]), unnest($3::int[]), unnest($4::int[]), $5`,
      values: [
        session.key,
        texts(fresh, ({ key }) => key),
        ints(fresh, ({ firstIndex }) => firstIndex),
        ints(fresh, ({ count }) => count),
        afterSequence,
      ],
    });
    return answers;
  });
}
