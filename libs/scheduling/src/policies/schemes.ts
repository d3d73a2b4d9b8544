/** How one owner's sessions take their turns. */
import { isWorking } from '../flow/leftovers.ts';
import { awaitsOnlyOthers } from '../flow/standing.ts';
import type { Owner, Policy, Pool, Scheme, Session } from '../state/index.ts';
import { bySeniority, seniority } from './serial.ts';

function schemeOf({ settings }: Pool, owner: Owner): Scheme {
  return settings.schemes.get(owner.name) ?? 'parallel';
}

/** How many more slots a session may take under its `maxActive` and its owner's scheme. */
export function slotHeadroom(pool: Pool, { owner, options, slots }: Session): number {
  return (schemeOf(pool, owner) === 'task-sequential' ? 1 : (options.maxActive ?? Infinity)) - slots.length;
}

export function schemes(pool: Pool): Policy {
  const firsts = new WeakMap<Owner, Session | undefined>();
  /** The sessions that have nothing to do but wait for others. */
  const awaiting = new WeakSet<Session>();
  const reorder = ({ owner }: Session): unknown => firsts.delete(owner);

  /** The most senior session with work left. One that is paused, has nothing to do or waits for another holds up nobody. */
  function firstOf(owner: Owner): Session | undefined {
    if (firsts.has(owner)) return firsts.get(owner);
    let first: Session | undefined;
    for (const session of owner.sessions) {
      const { paused, priority, started, endedTasks, total } = session;
      if (paused || priority === 0 || !started || awaiting.has(session) || endedTasks >= total) continue;
      if (!first || seniority(session) < seniority(first)) first = session;
    }
    firsts.set(owner, first);
    return first;
  }

  return {
    holds(session, wantsSlot) {
      if (pool.settings.schemes.size === 0) return undefined;
      const { owner } = session;
      const scheme = schemeOf(pool, owner);
      if (scheme !== 'task-sequential' && scheme !== 'session-sequential') return undefined;

      const first = firstOf(owner);
      if (first && first !== session) return { kind: 'scheme', scheme, behind: first.spec.id };
      const allowed = scheme === 'session-sequential' ? session.slots.length : Number(!wantsSlot);
      if (owner.runningSlots <= allowed) return undefined;
      const mayShare = (other: Session): boolean =>
        other === session && (scheme === 'session-sequential' || (!wantsSlot && session.slots.length === 1));
      const busy = [...owner.sessions].find((other) => !mayShare(other) && !other.paused && isWorking(other));
      return busy && { kind: 'scheme', scheme, behind: busy.spec.id };
    },
    shareGroup({ options, owner: { name } }) {
      const scheme = pool.settings.schemes.get(name) ?? (options.bias === undefined ? 'parallel' : 'spill-over');
      return scheme === 'spill-over' ? { key: `owner ${name}`, rule: bySeniority } : undefined;
    },
    review(session) {
      if (!session.flow || awaiting.has(session) === awaitsOnlyOthers(session)) return;
      if (!awaiting.delete(session)) awaiting.add(session);
      reorder(session);
      pool.plan.more ||= pool.settings.schemes.has(session.owner.name);
    },
    sessionAdded: reorder,
    sessionChanged: reorder,
    sessionRemoved: reorder,
  };
}
