import { createHash } from 'node:crypto';
import { invalid } from '@gridloom/errors';
import { LIMITS, Needs, type TaskSpec } from '@gridloom/proto';
import { jsonb } from '../columns.ts';
import type { Database, Sql } from '../database.ts';

export interface StoredShape {
  id: number;
  command: boolean;
  needs: Needs;
}

export const PLAIN_FUNCTION = 0;
export const PLAIN_COMMAND = 1;

/** The id of each task's shape, storing the shapes that the session has not seen. */
export async function shapeIds(sql: Sql, sessionKey: number, tasks: TaskSpec[]): Promise<number[]> {
  const distinct = new Map<string, { hash: string; command: boolean; needs: unknown }>();
  const keys = tasks.map(({ command, needs }) => {
    if (!needs) return undefined;
    const key = `${command ? 'command' : 'function'} ${Buffer.from(Needs.encode(needs).finish()).toString('latin1')}`;
    if (!distinct.has(key)) {
      const hash = createHash('sha256').update(key).digest('base64');
      distinct.set(key, { hash, command: !!command, needs: Needs.toJSON(needs) });
    }
    return key;
  });

  const ids = distinct.size > 0 ? await storeShapes(sql, sessionKey, [...distinct.values()]) : undefined;
  return tasks.map(({ command }, at) => {
    const key = keys[at];
    if (key === undefined) return command ? PLAIN_COMMAND : PLAIN_FUNCTION;
    return ids?.get(distinct.get(key)?.hash ?? '') as number;
  });
}

async function storeShapes(sql: Sql, sessionKey: number, shapes: { hash: string }[]): Promise<Map<string, number>> {
  const read = async (): Promise<Map<string, number>> => {
    const known = 'SELECT hash, id FROM shapes WHERE session_key = $1';
    const { rows } = await sql.query<{ hash: string; id: number }>(known, [sessionKey]);
    return new Map(rows.map(({ hash, id }) => [hash, id]));
  };
  const ids = await read();
  const fresh = shapes.filter(({ hash }) => !ids.has(hash));
  if (fresh.length === 0) return ids;
  if (ids.size + fresh.length > LIMITS.sessionShapes) {
    throw invalid(
      `a session's tasks may have at most ${LIMITS.sessionShapes} distinct sets of conditions and resources`,
    );
  }
  await sql.query(
    `INSERT INTO shapes (session_key, hash, command, needs)
     SELECT $1, hash, command, needs FROM jsonb_to_recordset($2) AS s (hash text, command boolean, needs jsonb)
     ORDER BY hash ON CONFLICT DO NOTHING`,
    [sessionKey, jsonb(fresh)],
  );
  return read();
}

export async function readShapes(db: Database, ids: number[]): Promise<Map<number, StoredShape>> {
  const shapes = new Map<number, StoredShape>([
    [PLAIN_FUNCTION, { id: PLAIN_FUNCTION, command: false, needs: Needs.create() }],
    [PLAIN_COMMAND, { id: PLAIN_COMMAND, command: true, needs: Needs.create() }],
  ]);
  const stored = ids.filter((id) => !shapes.has(id));
  const rows = stored.length > 0 ? await db.prisma.shape.findMany({ where: { id: { in: stored } } }) : [];
  for (const { id, command, needs } of rows) shapes.set(id, { id, command, needs: Needs.fromJSON(needs) });
  return shapes;
}
