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

/** The brokers for an engine to try, in order. The first is charged at once, so that a crowd of logins spreads out. */
export async function brokersForLogin(db: Database): Promise<string[]> {
  const addresses = (await liveBrokers(db)).map(({ address }) => address);
  const [address] = addresses;
  if (address !== undefined)
    await db.prisma.broker.updateMany({ where: { address }, data: { engines: { increment: 1 } } });
  return [...new Set(addresses)];
}

/** Forgets brokers that have been gone for so long that nobody still sends to them, and returns their ids. */
export async function removeDeadBrokers(db: Database): Promise<string[]> {
  const { rows } = await db.sql.query<{ id: string }>(
    `DELETE FROM brokers WHERE expires_at < now() - interval '1 minute' RETURNING id`,
  );
  return rows.map(({ id }) => id);
}
