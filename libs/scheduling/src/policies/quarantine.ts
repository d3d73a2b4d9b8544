/**
 * Takes out an engine that breaks the tasks of several sessions.
 *
 * A failure alone proves nothing, since the task may be at fault. It becomes a strike only when the same task succeeds
 * on another engine, and any success of the engine's own wipes its strikes.
 */
import { blamesEngine, type Engine, type Policy, type Pool, type Session } from '../state/index.ts';
import type { Timer } from '../structures/timers.ts';

interface Suspicion {
  strikes: number;
  sessions: Set<number>;
  standing: Engine['standing'];
  probe?: Timer;
}

/** Suspicions go by name and outlive their engines, so only this many are kept. */
const MAX_SUSPICIONS = 10_000;

export interface Quarantine extends Policy {
  standingOf: (name: string) => Engine['standing'];
  clear: (name: string) => void;
  /** For a new scheduler. The period starts again. */
  restore: (name: string) => void;
}

export function quarantine(pool: Pool): Quarantine {
  const suspicions = new Map<string, Suspicion>();
  const standingOf = (name: string): Engine['standing'] => suspicions.get(name)?.standing ?? 'trusted';

  function suspicionOf(name: string): Suspicion {
    let suspicion = suspicions.get(name);
    if (suspicion) return suspicion;
    const [oldest] = suspicions;
    if (oldest?.[1].standing === 'trusted' && suspicions.size >= MAX_SUSPICIONS) suspicions.delete(oldest[0]);
    suspicions.set(name, (suspicion = { strikes: 0, sessions: new Set(), standing: 'trusted' }));
    return suspicion;
  }

  function setStanding(name: string, standing: Engine['standing']): void {
    const suspicion = suspicionOf(name);
    pool.timers.cancel(suspicion.probe);
    suspicion.standing = standing;
    if (standing === 'trusted') suspicions.delete(name);
    if (standing === 'quarantined')
      suspicion.probe = pool.timers.at(pool.nowMs + pool.settings.quarantine.periodMs, () =>
        setStanding(name, 'on-probation'),
      );
    pool.plan.quarantines.set(name, standing !== 'trusted');

    const engine = pool.fleet.engines.get(name);
    if (!engine) return;
    engine.standing = standing;
    pool.fleet.refresh(engine);
    for (const slot of engine.busy) pool.openSlots.add(slot);
  }

  function strike(name: string, { key }: Session): void {
    const { enabled, failures, sessions } = pool.settings.quarantine;
    if (!enabled || standingOf(name) !== 'trusted') return;
    const suspicion = suspicionOf(name);
    if (suspicion.sessions.size < sessions) suspicion.sessions.add(key);
    if (++suspicion.strikes >= failures && suspicion.sessions.size >= sessions) setStanding(name, 'quarantined');
  }

  return {
    attemptEnded({ task, slot: { engine } }, report) {
      if (engine.standing === 'on-probation' && blamesEngine(report)) setStanding(engine.name, 'quarantined');
      if (report.outcome !== 'succeeded') return;
      if (engine.standing === 'on-probation') setStanding(engine.name, 'trusted');
      else if (engine.standing === 'trusted' && suspicions.size > 0) suspicions.delete(engine.name);
      task.particulars.failedOn?.forEach((name) => name !== engine.name && strike(name, task.queue.session));
    },
    engineAdded: (engine) => (engine.standing = standingOf(engine.name)),
    configured() {
      if (!pool.settings.quarantine.enabled) for (const name of [...suspicions.keys()]) setStanding(name, 'trusted');
    },
    standingOf,
    clear: (name) => suspicions.has(name) && setStanding(name, 'trusted'),
    restore: (name) => setStanding(name, pool.settings.quarantine.enabled ? 'quarantined' : 'trusted'),
  };
}
