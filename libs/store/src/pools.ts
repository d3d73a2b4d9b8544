import { jsonb } from './columns.ts';
import type { Database } from './database.ts';

export interface StoredPool {
  name: string;
  /** Only those that were set. */
  settings: unknown;
  /** The address of the broker that holds its lease, if one does. */
  scheduler: string | null;
}

export async function ensurePool(db: Database, name: string): Promise<void> {
  await db.prisma.pool.createMany({ data: [{ name }], skipDuplicates: true });
}

/** All pools, or the one with this name. */
export async function readPools(db: Database, name?: string): Promise<StoredPool[]> {
  const { rows } = await db.sql.query<StoredPool>(
    `SELECT p.name, p.settings, b.address AS scheduler
     FROM pools p LEFT JOIN brokers b ON b.id = p.holder AND p.expires_at > now()
     WHERE $1::text IS NULL OR p.name = $1 ORDER BY p.name`,
    [name],
  );
  return rows;
}

/**
 * Replaces a pool's settings with what `change` makes of them, creating the pool if need be. It compares and swaps
 * rather than locks, because a lock on the row would hold up the renewal of its lease.
 */
export async function changePoolSettings(db: Database, name: string, change: (old: unknown) => unknown): Promise<void> {
  for (;;) {
    const old = (await db.prisma.pool.findUnique({ where: { name } }))?.settings ?? {};
    const { rowCount } = await db.sql.query(
      `INSERT INTO pools (name, settings) VALUES ($1, $2)
       ON CONFLICT (name) DO UPDATE SET settings = $2 WHERE pools.settings = $3`,
      [name, jsonb(change(old)), jsonb(old)],
    );
    if (rowCount === 1) return;
  }
}

/** By pool, the names of the settings that a deployment has put in place. */
export async function readDeclaredSettings(db: Database): Promise<Map<string, string[]>> {
  const pools = await db.prisma.pool.findMany({ where: { declared: { isEmpty: false } } });
  return new Map(pools.map(({ name, declared }) => [name, declared]));
}

export async function setDeclaredSettings(db: Database, name: string, declared: string[]): Promise<void> {
  await db.prisma.pool.update({ where: { name }, data: { declared } });
}
