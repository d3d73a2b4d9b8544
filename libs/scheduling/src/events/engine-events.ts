/** What can happen to an engine. */
import type { Properties } from '../conditions/condition.ts';
import { drainChanged } from '../engines/migration.ts';
import type { Attempt, EngineSpec, HeldAttempt, Pool } from '../state/index.ts';
import { Engine, engineChanged, forgetIfCold, plainReport, tell } from '../state/index.ts';
import { endAttempt, findAttempt } from './attempt-ends.ts';

/** Adds an engine that is not connected yet. */
export function addEngine(pool: Pool, spec: EngineSpec): void {
  const engine = new Engine(spec);
  tell(pool.steps.engineAdded, engine);
  pool.fleet.add(engine);
  pool.shares.fleetChanged();
}

/**
 * Takes an engine's word for what it holds. What it was given and does not hold never reached it, and waits again.
 * Returns what it holds and should not.
 */
export function connectEngine(pool: Pool, engine: Engine, spec: EngineSpec, held: HeldAttempt[]): HeldAttempt[] {
  const confirmed = new Set<Attempt>();
  const unwanted = held.filter((claim) => {
    const attempt = findAttempt(pool.sessions.get(claim.sessionId), engine, claim.index, claim.attempt);
    // An old broker on the way hides the engine's features, and would garble what it reports.
    if (attempt?.task.queue.requirements.features.some((name) => !spec.features?.includes(name))) return true;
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
  tell(pool.steps.roomFreed, engine);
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

export function setProperties(pool: Pool, engine: Engine, properties: Properties): void {
  engine.properties = properties;
  engine.group = pool.groups.get(engine.groupName ?? '');
  pool.fleet.reclassify(engine);
  drainChanged(pool, engine);
}

export function setCached(pool: Pool, engine: Engine, hash: string, cached: boolean): void {
  engine.fetching.delete(hash);
  if (cached) engine.cached.add(hash);
  else engine.cached.delete(hash);
  pool.fleet.reclassify(engine);
}

/** Any of its attempts may have run, spare ones too, so all of them are recorded as lost. */
export function removeEngine(pool: Pool, engine: Engine): void {
  disconnectEngine(pool, engine);
  const lost = plainReport('lost', `engine ${engine.name} was lost`);
  for (const slot of engine.busy) {
    for (const attempt of slot.attempts.reverse()) endAttempt(pool, attempt, lost);
  }
  engine.reserveFor(undefined);
  engine.fetching.clear();
  engine.nextFree = undefined;
  for (const { host } of engine.usedSlots) forgetIfCold(engine, host);
  pool.fleet.remove(engine);
  pool.shares.fleetChanged();
  tell(pool.steps.engineRemoved, engine);
}
