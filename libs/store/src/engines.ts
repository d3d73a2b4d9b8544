import type { PlainProperties } from '@gridloom/proto';
import { jsonb } from './columns.ts';
import type { Database } from './database.ts';
import type { Engine as EngineRow } from './generated/client.ts';
import type { GroupRecord } from './scheduler/records.ts';

export interface StoredEngine extends Omit<EngineRow, 'properties' | 'customProperties'> {
  properties: PlainProperties;
  customProperties: PlainProperties;
}

const typed = (rows: EngineRow[]): StoredEngine[] => rows as StoredEngine[];

export async function readEngines(db: Database, names: string[]): Promise<StoredEngine[]> {
  return typed(await db.prisma.engine.findMany({ where: { name: { in: names } } }));
}

/** Those that a new scheduler must know of: the present and the quarantined. */
export async function readPoolEngines(db: Database, pool: string): Promise<StoredEngine[]> {
  const where = { pool, OR: [{ state: { not: 'offline' as const } }, { quarantined: true }] };
  return typed(await db.prisma.engine.findMany({ where }));
}

export async function listEngines(
  db: Database,
  page: { after: string; limit: number; all: boolean },
): Promise<StoredEngine[]> {
  const where = { name: { gt: page.after }, state: page.all ? undefined : { not: 'offline' as const } };
  return typed(await db.prisma.engine.findMany({ where, orderBy: { name: 'asc' }, take: page.limit }));
}

/** How many tasks each of these engines is running. */
export async function countRunning(db: Database, names: string[]): Promise<Map<string, number>> {
  const groups = await db.prisma.slot.groupBy({ by: ['engine'], where: { engine: { in: names } }, _count: true });
  return new Map(groups.map(({ engine, _count }) => [engine, _count]));
}

export async function readGroups(db: Database, pool: string): Promise<GroupRecord[]> {
  const rows = await db.prisma.engineGroup.findMany({ where: { pool } });
  return rows.map(({ taskLimit, ...group }) => ({ ...group, taskLimit: taskLimit ?? undefined }));
}

/** The pools in which a group has or had engines. */
export async function poolsOfGroup(db: Database, name: string): Promise<string[]> {
  const { rows } = await db.sql.query<{ pool: string }>(
    `SELECT pool FROM engines WHERE (properties || custom_properties) ->> 'group' = $1
     UNION SELECT pool FROM engine_groups WHERE name = $1`,
    [name],
  );
  return rows.map(({ pool }) => pool);
}

export interface EngineChange {
  set: PlainProperties;
  remove: string[];
  drained: boolean | undefined;
}

export async function updateEngine(db: Database, name: string, { set, remove, drained }: EngineChange): Promise<void> {
  await db.sql.query(
    `UPDATE engines SET custom_properties = (custom_properties || $2) - $3::text[], drained = coalesce($4, drained)
     WHERE name = $1`,
    [name, jsonb(set), remove, drained],
  );
}

/** For each engine that is not offline and whose name starts so: how long its running tasks have run, added up. */
export async function readWorkAtStake(
  db: Database,
  prefix: string,
): Promise<{ name: string; seconds: number | null }[]> {
  const { rows } = await db.sql.query<{ name: string; seconds: number | null }>(
    `SELECT name, (SELECT sum(extract(epoch FROM now() - started_at))::float8 FROM slots WHERE engine = name) AS seconds
     FROM engines WHERE state <> 'offline' AND starts_with(name, $1)`,
    [prefix],
  );
  return rows;
}
