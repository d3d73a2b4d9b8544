/** An engine on a session's blacklist gets no more of that session. It goes by name, so a restart does not clear it. */
import type { Pool } from '../pool.ts';
import type { Session } from './session.ts';

/** An engine's record with one session. The greylist is those with failures that are not blacklisted. */
export interface Listing {
  failures: number;
  blacklisted: boolean;
}

export function restoreListing(pool: Pool, session: Session, name: string, listing: Listing): void {
  session.listings.set(name, listing);
  session.hasRecords = true;
  if (listing.blacklisted) pool.barringSessions.add(session);
}

function listingChanged(pool: Pool, session: Session, name: string): void {
  const { changedListings, changedSessions } = pool.plan;
  changedListings.set(session, (changedListings.get(session) ?? new Set<string>()).add(name));
  changedSessions.add(session);
  for (const slot of pool.fleet.engines.get(name)?.busy ?? []) pool.openSlots.add(slot);
}

export function countFailure(pool: Pool, session: Session, name: string): void {
  const { engineBlacklisting, engineGreylisting, failuresBeforeBlacklist } = session.options;
  if (!engineBlacklisting && !engineGreylisting) return;
  const listing = session.listings.get(name) ?? { failures: 0, blacklisted: false };
  listing.failures++;
  listing.blacklisted ||= engineBlacklisting && listing.failures >= failuresBeforeBlacklist;
  restoreListing(pool, session, name, listing);
  listingChanged(pool, session, name);
}

/** By hand, whatever the session's options. */
export function setBlacklisted(pool: Pool, session: Session, name: string): void {
  restoreListing(pool, session, name, { failures: session.listings.get(name)?.failures ?? 0, blacklisted: true });
  listingChanged(pool, session, name);
}

/** Gives an engine a fresh start with a session: off both lists, and free to try its module again. */
export function clearListing(pool: Pool, session: Session, name: string): void {
  session.setupFailures.delete(name);
  if (session.listings.delete(name)) listingChanged(pool, session, name);
}
