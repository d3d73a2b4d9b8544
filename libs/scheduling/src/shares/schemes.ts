/** How one owner's sessions take their turns. `spill-over` is part of the tree of shares; the sequential ones are here. */
import type { Refusal } from '../placement/refusal.ts';
import type { Pool } from '../pool.ts';
import { isWorking } from '../sessions/leftovers.ts';
import type { Session } from '../sessions/session.ts';
import type { Scheme } from '../settings.ts';
import { seniority } from './serial.ts';

export class Owner {
  readonly sessions = new Set<Session>();
  runningSlots = 0;
  readonly usedLimits = new Map<string, number>();
  private known: { first: Session | undefined } | undefined;

  constructor(readonly name: string) {}

  add(session: Session): void {
    this.sessions.add(session);
    this.orderChanged();
  }

  remove(session: Session): void {
    this.sessions.delete(session);
    this.orderChanged();
  }

  orderChanged(): void {
    this.known = undefined;
  }

  /** The most senior session with work left. One that is paused, has nothing to do or waits for another holds up nobody. */
  get first(): Session | undefined {
    if (this.known) return this.known.first;
    let first: Session | undefined;
    for (const session of this.sessions) {
      const { paused, priority, started, awaitsOthers, endedTasks, total } = session;
      if (paused || priority === 0 || !started || awaitsOthers || endedTasks >= total) continue;
      if (!first || seniority(session) < seniority(first)) first = session;
    }
    this.known = { first };
    return first;
  }
}

export function schemeOf({ settings }: Pool, owner: Owner): Scheme {
  return settings.schemes.get(owner.name) ?? 'parallel';
}

export function schemeRefusal(pool: Pool, session: Session, wantsSlot: boolean): Refusal | undefined {
  if (pool.settings.schemes.size === 0) return undefined;
  const { owner } = session;
  const scheme = schemeOf(pool, owner);
  if (scheme !== 'task-sequential' && scheme !== 'session-sequential') return undefined;

  const { first } = owner;
  if (first && first !== session) return { kind: 'scheme', scheme, behind: first.spec.id };
  const allowed = scheme === 'session-sequential' ? session.slots.length : Number(!wantsSlot);
  if (owner.runningSlots <= allowed) return undefined;
  const mayShare = (other: Session): boolean =>
    other === session && (scheme === 'session-sequential' || (!wantsSlot && session.slots.length === 1));
  const busy = [...owner.sessions].find((other) => !mayShare(other) && !other.paused && isWorking(other));
  return busy && { kind: 'scheme', scheme, behind: busy.spec.id };
}

/** How many more slots a session may take under its `maxActive` and its owner's scheme. */
export function slotHeadroom(pool: Pool, { owner, options, slots }: Session): number {
  return (schemeOf(pool, owner) === 'task-sequential' ? 1 : (options.maxActive ?? Infinity)) - slots.length;
}
