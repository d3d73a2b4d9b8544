import type { Engine } from '../engines/engine.ts';
import type { Pool } from '../pool.ts';
import type { Session } from './session.ts';

/** How many failures count against an engine's score for a session. */
export function greyFailures(session: Session, engine: Engine): number {
  if (!session.hasRecords || !session.options.engineGreylisting) return 0;
  return session.listings.get(engine.name)?.failures ?? 0;
}

/** Each failure makes the engine less wanted. It is never excluded. */
export function greylistScore(pool: Pool, failures: number): number {
  return failures * pool.settings.greylistAffinity;
}
