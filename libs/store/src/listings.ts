import type { Listing } from '@gridloom/proto';
import type { Database } from './database.ts';
import { FENCE, type Lease, runFenced } from './scheduler/leases.ts';

export interface ListingsPage {
  list: 'black' | 'grey';
  sessionKey: number | undefined;
  owner: string | undefined;
  after: { sessionKey: number; engine: string } | undefined;
  limit: number;
}

export async function listListings(db: Database, page: ListingsPage): Promise<(Listing & { sessionKey: number })[]> {
  const { list, sessionKey, owner, after, limit } = page;
  const rows = await db.prisma.listing.findMany({
    where: {
      list,
      session: { owner, deletedAt: null },
      sessionKey,
      OR: after && [
        { sessionKey: { gt: after.sessionKey } },
        { sessionKey: after.sessionKey, engine: { gt: after.engine } },
      ],
    },
    include: { session: { select: { id: true } } },
    orderBy: [{ sessionKey: 'asc' }, { engine: 'asc' }],
    take: limit,
  });
  return rows.map(({ session, sessionKey, engine, failures }) => ({
    sessionId: session.id,
    sessionKey,
    engine,
    failures,
  }));
}

/** The pools in which some session lists the engine. */
export async function poolsListing(db: Database, engine: string): Promise<string[]> {
  const pools = await db.prisma.pool.findMany({
    where: { sessions: { some: { listings: { some: { engine } } } } },
    select: { name: true },
  });
  return pools.map(({ name }) => name);
}

/** Deletes an engine's listings in a pool, or in one session. A commit reaches only sessions that have not ended. */
export async function deleteListings(db: Database, lease: Lease, engine: string, sessionKey?: number): Promise<void> {
  await runFenced(db, lease, {
    text: `WITH ${FENCE}, deleted AS (
             DELETE FROM listings l USING sessions s, fence
             WHERE l.engine = $3 AND s.key = l.session_key AND s.pool = $1 AND s.key = coalesce($4, s.key))`,
    values: [engine, sessionKey],
  });
}
