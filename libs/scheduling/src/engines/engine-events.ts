/** What can happen to an engine. */
import type { Properties } from '../conditions/discriminator.ts';
import { endAttempt, findAttempt, plainReport } from '../placement/attempt-ends.ts';
import { unreserve } from '../placement/reservation.ts';
import type { Pool } from '../pool.ts';
import { vacate } from '../sessions/migration.ts';
import { wakeAwaiting } from '../sessions/task-affinity.ts';
import type { Attempt } from '../sessions/task.ts';
import { Engine, type EngineSpec } from './engine.ts';
import { groupNameOf } from './groups.ts';
import { forgetIfCold } from './warm-hosts.ts';

export interface HeldAttempt {
  sessionId: string;
  index: number;
  attempt: number;
}

function engineChanged(pool: Pool, engine: Engine): void {
  pool.fleet.refresh(engine);
  pool.plan.changedEngines.add(engine);
  // Whether every engine is barred from a session depends on which engines there are.
  for (const session of pool.barringSessions) pool.plan.changedSessions.add(session);
  for (const slot of engine.busy) pool.openSlots.add(slot);
}

/** Adds an engine that is not connected yet. */
export function addEngine(pool: Pool, spec: EngineSpec): Engine {
  const engine = new Engine(spec);
  engine.standing = pool.suspicions.get(spec.name)?.standing ?? 'trusted';
  pool.fleet.add(engine);
  pool.shares.fleetChanged();
  return engine;
}

/**
 * Takes an engine's word for what it holds. What it was given and does not hold never reached it, and waits again.
 * Returns what it holds and should not.
 */
export function connectEngine(pool: Pool, engine: Engine, spec: EngineSpec, held: HeldAttempt[]): HeldAttempt[] {
  const confirmed = new Set<Attempt>();
  const unwanted = held.filter((claim) => {
    const session = pool.sessions.get(claim.sessionId);
    // An old broker on the way hides the engine's features, and would garble what it reports.
    if (session?.spec.features?.some((name) => !spec.features?.includes(name))) return true;
    const attempt = findAttempt(session, engine, claim.index, claim.attempt);
    if (attempt) confirmed.add(attempt);
    return !attempt;
  });
  for (const slot of engine.busy) {
    for (const attempt of slot.attempts.reverse()) {
      if (!confirmed.has(attempt)) endAttempt(pool, attempt, plainReport('returned'));
      else if (attempt.stop) pool.plan.stops.push(attempt);
    }
    slot.recalling = false;
  }

  engine.connected = true;
  engine.drainingAlone = spec.draining;
  engine.cached = new Set(spec.cached);
  engine.features = new Set(spec.features);
  engine.fetching.clear();
  setProperties(pool, engine, spec.properties);
  wakeAwaiting(pool, engine);
  return unwanted;
}

/** The engine gets nothing new, and keeps what it holds until it is removed. */
export function disconnectEngine(pool: Pool, engine: Engine): void {
  engine.connected = false;
  engineChanged(pool, engine);
}

export function setDraining(pool: Pool, engine: Engine, draining: boolean): void {
  engine.drainingAlone = draining;
  drainChanged(pool, engine);
}

export function drainChanged(pool: Pool, engine: Engine): void {
  engine.draining = engine.drainingAlone || engine.group?.drained === true;
  if (engine.draining) vacate(pool, engine, false);
  engineChanged(pool, engine);
}

export function setProperties(pool: Pool, engine: Engine, properties: Properties): void {
  engine.properties = properties;
  engine.group = pool.groups.get(groupNameOf(engine) ?? '');
  pool.fleet.reclassify(engine);
  drainChanged(pool, engine);
}

/** Any of its attempts may have run, spare ones too, so all of them are recorded as lost. */
export function removeEngine(pool: Pool, engine: Engine): void {
  disconnectEngine(pool, engine);
  const lost = plainReport('lost', `engine ${engine.name} was lost`);
  for (const slot of engine.busy) {
    for (const attempt of slot.attempts.reverse()) endAttempt(pool, attempt, lost);
  }
  unreserve(engine);
  engine.fetching.clear();
  engine.nextFree = undefined;
  for (const { host } of engine.usedSlots) forgetIfCold(engine, host);
  pool.fleet.remove(engine);
  pool.shares.fleetChanged();
  wakeAwaiting(pool, engine, Infinity);
}
