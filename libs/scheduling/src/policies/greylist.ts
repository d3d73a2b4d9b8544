/** Each failure makes an engine less wanted by the session. It is never excluded. */
import { blamesEngine, listingChanged, type Policy, type Pool, type Session } from '../state/index.ts';
import { tally } from '../structures/tally.ts';

export function greylist(
  pool: Pool,
): Policy & { failuresOf: (session: Session) => ReadonlyMap<string, number> | undefined } {
  const failures = new WeakMap<Session, Map<string, number>>();
  return {
    sessionAdded(session, history) {
      if (!session.options.engineGreylisting) return;
      failures.set(session, new Map(history?.listings.map((listing) => [listing.engine, listing.failures])));
    },
    attemptEnded({ task: { queue }, slot: { engine } }, report) {
      const byEngine = blamesEngine(report) && failures.get(queue.session);
      if (!byEngine) return;
      tally(byEngine, engine.name, 1);
      listingChanged(pool, queue.session, engine.name);
    },
    score({ session }, engine) {
      const count = failures.get(session)?.get(engine.name);
      return count ? count * pool.settings.greylistAffinity : undefined;
    },
    forgiven(session, name) {
      if (failures.get(session)?.delete(name)) listingChanged(pool, session, name);
    },
    failuresOf: (session) => failures.get(session),
  };
}
