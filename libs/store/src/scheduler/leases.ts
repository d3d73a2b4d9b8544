/** The lease that makes one broker a pool's scheduler. Only Postgres's clock is ever read. */
import { ALL_FEATURES } from '@gridloom/proto';
import type { Database } from '../database.ts';

export interface Lease {
  pool: string;
  epoch: number;
}

export interface LeaseState extends Lease {
  /** The broker's id, while its lease lasts. */
  holder: string | null;
  /** How long it has been free. */
  freeMs: number;
}

export interface Presence {
  id: string;
  address: string;
  engines: number;
}

/** Another broker has the lease now, so the write changed nothing. */
export class FencedError extends Error {}

/**
 * Every write of a scheduler is one statement that joins this, with the pool as $1 and the epoch as $2. The lock makes
 * a takeover wait for a write in flight. Being one statement, a write holds no lock while its broker is frozen.
 */
export const FENCE = 'fence AS MATERIALIZED (SELECT FROM pools WHERE name = $1 AND epoch = $2 FOR KEY SHARE)';

/** Runs a list of common table expressions that starts with `FENCE`. */
export async function runFenced(
  db: Database,
  { pool, epoch }: Lease,
  { name, text, values }: { name?: string; text: string; values: unknown[] },
): Promise<void> {
  const { rowCount } = await db.hot.query({
    name,
    text: `${text} SELECT FROM fence`,
    values: [pool, epoch, ...values],
  });
  if (rowCount !== 1) throw new FencedError(`another broker has taken over pool ${pool}`);
}

/** Says that a broker lives, renews those of `held` that are still its own, and reads all leases as they then stand. */
export async function renewPresence(
  db: Database,
  broker: Presence,
  held: string[],
  ttlMs: number,
): Promise<{ leases: LeaseState[]; brokers: string[] }> {
  const { rows } = await db.hot.query<{ leases: LeaseState[] | null; brokers: string[] }>({
    name: 'renew-presence',
    text: `
      WITH present AS (
        INSERT INTO brokers (id, address, engines, expires_at, features) VALUES ($1, $2, $3, now() + $5 * interval '1 ms', $6)
        ON CONFLICT (id) DO UPDATE SET engines = $3, expires_at = excluded.expires_at,
          -- Engines that have come are expected no longer, and those that never come fade within seconds.
          expected = greatest(0, (brokers.expected - greatest(0, $3 - brokers.engines)) * 0.9 - 0.05)),
      renewed AS (
        UPDATE pools SET expires_at = now() + $5 * interval '1 ms' WHERE holder = $1 AND name = ANY($4) RETURNING name)
      SELECT ARRAY(SELECT id FROM brokers WHERE expires_at > now() UNION SELECT $1) AS brokers,
             (SELECT json_agg(json_build_object(
                'pool', name, 'epoch', epoch, 'freeMs', extract(epoch FROM now() - expires_at) * 1000,
                'holder', CASE WHEN name IN (SELECT name FROM renewed) THEN $1
                               WHEN expires_at > now() THEN nullif(holder, $1) END) ORDER BY name)
              FROM pools) AS leases`,
    values: [broker.id, broker.address, broker.engines, held, ttlMs, ALL_FEATURES],
  });
  return { leases: rows[0]?.leases ?? [], brokers: rows[0]?.brokers ?? [] };
}

/** Takes a lease that is free, or that this broker held before, under a new epoch. */
export async function acquireLease(
  db: Database,
  pool: string,
  brokerId: string,
  ttlMs: number,
): Promise<Lease | undefined> {
  const { rows } = await db.sql.query<Lease>(
    `UPDATE pools SET epoch = epoch + 1, holder = $2, expires_at = now() + $3 * interval '1 ms'
     WHERE name = $1 AND (holder IS NULL OR holder = $2 OR expires_at <= now()) RETURNING name AS pool, epoch`,
    [pool, brokerId, ttlMs],
  );
  return rows[0];
}

export async function releaseLease(db: Database, { pool, epoch }: Lease): Promise<void> {
  await db.sql.query('UPDATE pools SET holder = NULL, expires_at = now() WHERE name = $1 AND epoch = $2', [
    pool,
    epoch,
  ]);
}

export async function withdrawBroker(db: Database, id: string): Promise<void> {
  await db.sql.query('UPDATE brokers SET expires_at = now(), withdrawn = true WHERE id = $1', [id]);
}

/** Frees the leases of brokers that are known to have ended. */
export async function expireBrokers(db: Database, ids: string[]): Promise<void> {
  await db.sql.query(
    `WITH gone AS (UPDATE brokers SET expires_at = now() WHERE id = ANY($1))
     UPDATE pools SET holder = NULL, expires_at = now() WHERE holder = ANY($1)`,
    [ids],
  );
}
