/**
 * Applies prisma/migrations. Prisma's own tool would download an engine to do it, which a locked-down machine forbids.
 * Its history table is kept as it would keep it, so either tool can follow the other.
 */
import { createHash, randomUUID } from 'node:crypto';
import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import type pg from 'pg';
import { codeOf, GridloomError, messageOf } from '@gridloom/errors';
import { isOutage, unreachableDatabase } from './connection/failures.ts';
import { enterSchema, setUp } from './connection/settings.ts';
import { schemaIn } from './connection/url.ts';
import { connectAlone, prepareSchema } from './connection/vetting.ts';
import type { Sql } from './database.ts';

/** The advisory lock that Prisma's tool takes. */
const MIGRATION_LOCK = 72_707_369;
const UNDEFINED_TABLE = '42P01';
/** The first line of a migration that earlier releases can run on. The history keeps it, since they lack the file. */
const ADDITIVE = '-- additive';

const HISTORY_TABLE = `
  CREATE TABLE IF NOT EXISTS _prisma_migrations (
    id varchar(36) PRIMARY KEY,
    checksum varchar(64) NOT NULL,
    finished_at timestamptz,
    migration_name varchar(255) NOT NULL,
    logs text,
    rolled_back_at timestamptz,
    started_at timestamptz NOT NULL DEFAULT now(),
    applied_steps_count integer NOT NULL DEFAULT 0)`;

async function appliedMigrations(sql: Sql): Promise<{ name: string; logs: string | null }[]> {
  try {
    const { rows } = await sql.query<{ name: string; logs: string | null }>(
      'SELECT migration_name AS name, logs FROM _prisma_migrations WHERE finished_at IS NOT NULL AND rolled_back_at IS NULL',
    );
    return rows;
  } catch (error) {
    if (codeOf(error) === UNDEFINED_TABLE) return [];
    throw error;
  }
}

/** The migrations in `folder` that the database lacks. Refuses one that a newer release has more than added to. */
export async function pendingMigrations(sql: Sql, folder: string): Promise<string[]> {
  const entries = await readdir(folder, { withFileTypes: true });
  const known = entries.filter((entry) => entry.isDirectory()).map(({ name }) => name);
  const applied = await appliedMigrations(sql);
  const unknown = applied.find(({ name, logs }) => !known.includes(name) && logs !== ADDITIVE)?.name;
  if (unknown !== undefined) {
    throw new GridloomError(
      'conflict',
      `the database is from a newer Gridloom (migration ${unknown}); upgrade this one`,
    );
  }
  return known.filter((name) => !applied.some((each) => each.name === name)).sort();
}

async function apply(client: pg.Client, folder: string, name: string): Promise<void> {
  const script = await readFile(join(folder, name, 'migration.sql'), 'utf8');
  try {
    await client.query('BEGIN');
    await client.query(script);
    await client.query(
      `INSERT INTO _prisma_migrations (id, checksum, migration_name, finished_at, applied_steps_count, logs)
       VALUES ($1, $2, $3, clock_timestamp(), 1, $4)`,
      [
        randomUUID(),
        createHash('sha256').update(script).digest('hex'),
        name,
        script.startsWith(`${ADDITIVE}\n`) ? ADDITIVE : null,
      ],
    );
    await client.query('COMMIT');
  } catch (error) {
    throw new GridloomError('conflict', `migration ${name} failed and changed nothing: ${messageOf(error)}`);
  }
}

/** Brings a database up to date, and returns the names of what it applied. `andThen` runs under the same lock. */
export async function migrate(
  url: string,
  folder: string,
  andThen?: (client: pg.Client) => Promise<unknown>,
): Promise<string[]> {
  const client = await connectAlone(url);
  try {
    await setUp(client);
    await client.query('SELECT pg_advisory_lock($1)', [MIGRATION_LOCK]);
    const schema = await enterSchema(client, schemaIn(url));
    const pending = await pendingMigrations(client, folder);
    await prepareSchema(url, client, schema, (await appliedMigrations(client)).length === 0);
    await client.query(HISTORY_TABLE);
    for (const name of pending) await apply(client, folder, name);
    await andThen?.(client);
    return pending;
  } catch (error) {
    throw error instanceof GridloomError || !isOutage(error) ? error : unreachableDatabase(url, error);
  } finally {
    // A pooler may keep the server's connection, and the lock with it.
    await client.query('SELECT pg_advisory_unlock_all()').catch(() => undefined);
    await client.end();
  }
}
