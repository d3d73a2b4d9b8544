/**
 * An engine that cannot host a session's functions gets no more of them. Properties could not say so beforehand: whether
 * an engine has the submitter's interpreter is known only once it has looked at that path. A new scheduler learns it anew.
 */
import type { Engine, Policy, Pool, Session } from '../state/index.ts';

export function unfit({ fleet }: Pool): Policy {
  const reasons = new WeakMap<Session, WeakMap<Engine, string>>();
  return {
    bars({ session, shape }, engine) {
      const words = session.barsEngines && shape.kind === 'function' ? reasons.get(session)?.get(engine) : undefined;
      return words === undefined ? undefined : { kind: 'unfit', words };
    },
    attemptEnded({ task, slot }, report) {
      if (report.unfit === undefined) return;
      const { session } = task.queue;
      reasons.set(session, (reasons.get(session) ?? new WeakMap<Engine, string>()).set(slot.engine, report.unfit));
      session.barsEngines = true;
    },
    forgiven(session, name) {
      const engine = fleet.engines.get(name);
      if (engine) reasons.get(session)?.delete(engine);
    },
  };
}
