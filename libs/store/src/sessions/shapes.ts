import { createHash } from 'node:crypto';
import { invalid } from '@gridloom/errors';
import { Cleanup, LIMITS, Needs, type TaskSpec } from '@gridloom/proto';
import { jsonb } from '../columns.ts';
import type { Database, Sql } from '../database.ts';

export interface StoredShape {
  id: number;
  command: boolean;
  cleanup: boolean;
  needs: Needs;
  ahead: string[];
}

export const PLAIN_FUNCTION = 0;
export const PLAIN_COMMAND = 1;

/** Beyond this many shapes, large data makes no new one: an engine then fetches it while the task holds its slot. */
const SHAPES_FOR_DATA = LIMITS.sessionShapes / 4;

interface NewShape {
  hash: string;
  command: boolean;
  cleanup: boolean;
  needs: unknown;
  ahead: string[];
}

async function knownShapes(sql: Sql, sessionKey: number): Promise<Map<string, number>> {
  const known = 'SELECT hash, id FROM shapes WHERE session_key = $1';
  const { rows } = await sql.query<{ hash: string; id: number }>(known, [sessionKey]);
  return new Map(rows.map(({ hash, id }) => [hash, id]));
}

/** The id of each task's shape, storing the shapes that the session has not seen. `large` has hashes of data elements. */
export async function shapeIds(sql: Sql, sessionKey: number, tasks: TaskSpec[], large: Set<string>): Promise<number[]> {
  const plain = ({ command, barrier }: TaskSpec): number => ((command ?? barrier) ? PLAIN_COMMAND : PLAIN_FUNCTION);
  if (large.size === 0 && !tasks.some(({ needs, cleanup }) => needs ?? cleanup !== Cleanup.UNSPECIFIED))
    return tasks.map(plain);

  let ids = await knownShapes(sql, sessionKey);
  const hashes = new Map<string, string>();
  const fresh = new Map<string, NewShape>();
  let last: { needs: Needs; text: string } | undefined;
  const textOf = (needs: Needs): string => {
    if (last?.needs !== needs) last = { needs, text: Buffer.from(Needs.encode(needs).finish()).toString('latin1') };
    return last.text;
  };
  const hashOf = (task: TaskSpec, ahead: string[]): string | undefined => {
    const cleanup = task.cleanup !== Cleanup.UNSPECIFIED;
    if (!task.needs && !cleanup && ahead.length === 0) return undefined;
    const { command, needs = Needs.create() } = task;
    const key = `${plain(task)} ${String(cleanup)} ${ahead.join()} ${textOf(needs)}`;
    const hash = hashes.get(key) ?? createHash('sha256').update(key).digest('base64');
    hashes.set(key, hash);
    if (ids.has(hash) || fresh.has(hash)) return hash;
    if (ahead.length > 0 && ids.size + fresh.size >= SHAPES_FOR_DATA) return hashOf(task, []);
    fresh.set(hash, { hash, command: !!command, cleanup, needs: Needs.toJSON(needs), ahead });
    return hash;
  };
  const ofTasks = tasks.map((task) => hashOf(task, task.data.filter((hash) => large.has(hash)).sort()));

  if (ids.size + fresh.size > LIMITS.sessionShapes) {
    throw invalid(
      `a session's tasks may have at most ${LIMITS.sessionShapes} distinct sets of conditions and resources`,
    );
  }
  if (fresh.size > 0) {
    await sql.query(
      `INSERT INTO shapes (session_key, hash, command, cleanup, needs, ahead)
       SELECT $1, hash, command, cleanup, needs, ahead
       FROM jsonb_to_recordset($2) AS s (hash text, command boolean, cleanup boolean, needs jsonb, ahead text[])
       ORDER BY hash ON CONFLICT DO NOTHING`,
      [sessionKey, jsonb([...fresh.values()])],
    );
    ids = await knownShapes(sql, sessionKey);
  }
  return tasks.map((task, at) => ids.get(ofTasks[at] ?? '') ?? plain(task));
}

export async function readShapes(db: Database, ids: number[]): Promise<Map<number, StoredShape>> {
  const shapes = new Map<number, StoredShape>([
    [PLAIN_FUNCTION, { id: PLAIN_FUNCTION, command: false, needs: Needs.create(), cleanup: false, ahead: [] }],
    [PLAIN_COMMAND, { id: PLAIN_COMMAND, command: true, needs: Needs.create(), cleanup: false, ahead: [] }],
  ]);
  const stored = ids.filter((id) => !shapes.has(id));
  const rows = stored.length > 0 ? await db.prisma.shape.findMany({ where: { id: { in: stored } } }) : [];
  for (const { id, command, cleanup, needs, ahead } of rows)
    shapes.set(id, { id, command, cleanup, needs: Needs.fromJSON(needs), ahead });
  return shapes;
}
