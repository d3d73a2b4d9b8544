/**
 * Takes out an engine that breaks the tasks of several sessions.
 *
 * A failure alone proves nothing, since the task may be at fault. It becomes a strike only when the same task succeeds
 * on another engine, and any success of the engine's own wipes its strikes.
 */
import type { Pool } from '../pool.ts';
import type { Task } from '../sessions/task.ts';
import type { Timer } from '../structures/timers.ts';
import type { Engine } from './engine.ts';

export interface Suspicion {
  strikes: number;
  sessions: Set<number>;
  standing: Engine['standing'];
  probe?: Timer;
}

/** Suspicions go by name and outlive their engines, so only this many are kept. */
const MAX_SUSPICIONS = 10_000;

function setStanding(pool: Pool, name: string, standing: Engine['standing']): void {
  const suspicion = suspicionOf(pool, name);
  pool.timers.cancel(suspicion.probe);
  suspicion.standing = standing;
  if (standing === 'trusted') pool.suspicions.delete(name);
  if (standing === 'quarantined') {
    const probeAtMs = pool.nowMs + pool.settings.quarantine.periodMs;
    suspicion.probe = pool.timers.at(probeAtMs, () => setStanding(pool, name, 'on-probation'));
  }
  pool.plan.quarantines.set(name, standing !== 'trusted');

  const engine = pool.fleet.engines.get(name);
  if (!engine) return;
  engine.standing = standing;
  pool.fleet.refresh(engine);
  for (const slot of engine.busy) pool.openSlots.add(slot);
}

function suspicionOf(pool: Pool, name: string): Suspicion {
  let suspicion = pool.suspicions.get(name);
  if (suspicion) return suspicion;
  const [oldest] = pool.suspicions;
  if (oldest?.[1].standing === 'trusted' && pool.suspicions.size >= MAX_SUSPICIONS) pool.suspicions.delete(oldest[0]);
  pool.suspicions.set(name, (suspicion = { strikes: 0, sessions: new Set(), standing: 'trusted' }));
  return suspicion;
}

export function noteSuccess(pool: Pool, task: Task, engine: Engine): void {
  if (engine.standing === 'on-probation') setStanding(pool, engine.name, 'trusted');
  else if (engine.standing === 'trusted' && pool.suspicions.size > 0) pool.suspicions.delete(engine.name);

  const { quarantine } = pool.settings;
  if (!task.particulars.failedOn || !quarantine.enabled) return;
  for (const name of task.particulars.failedOn) {
    if (name === engine.name) continue;
    const suspicion = suspicionOf(pool, name);
    if (suspicion.standing !== 'trusted') continue;
    suspicion.strikes++;
    if (suspicion.sessions.size < quarantine.sessions) suspicion.sessions.add(task.queue.session.key);
    if (suspicion.strikes >= quarantine.failures && suspicion.sessions.size >= quarantine.sessions) {
      setStanding(pool, name, 'quarantined');
    }
  }
}

export function noteFailure(pool: Pool, task: Task, engine: Engine): void {
  (task.edit().failedOn ??= new Set()).add(engine.name);
  if (engine.standing === 'on-probation') setStanding(pool, engine.name, 'quarantined');
}

/** For a new scheduler. The period starts again. */
export function restoreQuarantine(pool: Pool, name: string): void {
  setStanding(pool, name, pool.settings.quarantine.enabled ? 'quarantined' : 'trusted');
}

export function clearQuarantine(pool: Pool, name: string): void {
  if (pool.suspicions.has(name)) setStanding(pool, name, 'trusted');
}
