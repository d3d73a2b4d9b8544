import type { Database } from './database.ts';

export interface LiveBroker {
  address: string;
  engines: number;
}

/** Least loaded first. */
export async function liveBrokers(db: Database): Promise<LiveBroker[]> {
  const { rows } = await db.sql.query<LiveBroker>(
    'SELECT address, engines FROM brokers WHERE expires_at > now() ORDER BY engines, address',
  );
  return rows;
}

/** The brokers for an engine to try, in order. The first expects it from now on, so that a crowd of logins spreads out. */
export async function brokersForLogin(db: Database): Promise<string[]> {
  const { rows } = await db.sql.query<{ address: string }>(
    `WITH live AS (
       SELECT id, address, row_number() OVER (ORDER BY engines + expected, address) AS place
       FROM brokers WHERE expires_at > now()),
     charged AS (UPDATE brokers SET expected = expected + 1 WHERE id = (SELECT id FROM live WHERE place = 1))
     SELECT address FROM live ORDER BY place`,
  );
  return [...new Set(rows.map(({ address }) => address))];
}

/** Forgets brokers that have been gone for so long that nobody still sends to them, and returns their ids. */
export async function removeDeadBrokers(db: Database): Promise<string[]> {
  const { rows } = await db.sql.query<{ id: string }>(
    `DELETE FROM brokers WHERE expires_at < now() - interval '1 minute' RETURNING id`,
  );
  return rows.map(({ id }) => id);
}

/** The addresses of the brokers that lack one of these features, and are alive or could wake with a pool's lease. */
export async function brokersWithout(db: Database, features: string[]): Promise<string[]> {
  const { rows } = await db.sql.query<{ address: string }>(
    `SELECT address FROM brokers
     WHERE NOT features @> $1 AND (expires_at > now() OR id IN (SELECT holder FROM pools)) ORDER BY address`,
    [features],
  );
  return rows.map(({ address }) => address);
}

/** From now on, a broker that lacks one of these features can neither register nor renew its leases. */
export async function fixFeatures(db: Database, features: string[]): Promise<void> {
  await db.sql.query(
    'UPDATE grid SET features = ARRAY(SELECT DISTINCT unnest(features || $1)) WHERE NOT features @> $1',
    [features],
  );
}
