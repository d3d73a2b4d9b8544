/** The `sla` policy: each group gets what it is owed first. Slots beyond that, or unused, are lent equally. */
import { equally, type Pool, type Share, type SharingPolicy } from '../state/index.ts';

export function sla(pool: Pool): SharingPolicy {
  /** Sessions in no group form one that is owed nothing. */
  function dueOf(group: Share): number {
    const due = pool.settings.slaGroups.get(group.key.slice('group '.length));
    if (!due) return 0;
    return 'slots' in due ? due.slots : Math.floor((due.percent * pool.fleet.slots) / 100);
  }

  function rule(group: Share, slots: number): number {
    const due = dueOf(group);
    return slots < due ? slots / due : 1 + slots - due;
  }

  return {
    sharing: () => ({ rule, dueOf, groups: { keyOf: ({ options }) => options.slaGroup ?? '', rule: equally } }),
    warning: ({ options }) => (options.slaGroup !== undefined && pool.settings.policy !== 'sla' ? 'no-sla' : undefined),
    configured() {
      for (const session of pool.sessions.values())
        if (session.options.slaGroup !== undefined) pool.plan.changedSessions.add(session);
    },
  };
}
