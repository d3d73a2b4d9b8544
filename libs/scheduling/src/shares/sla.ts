/** The `sla` policy: each group gets what it is owed first. Slots beyond that, or unused, are lent equally. */
import type { Pool } from '../pool.ts';
import type { Policy, Share } from './share.ts';
import { equally } from './usage.ts';

/** How many slots a group is owed. Sessions in no group form one that is owed nothing. */
export function dueOf(pool: Pool, group: Share): number {
  const due = pool.settings.slaGroups.get(group.key.slice('group '.length));
  if (!due) return 0;
  return 'slots' in due ? due.slots : Math.floor((due.percent * pool.fleet.slots) / 100);
}

export function slaPolicy(pool: Pool): Policy {
  return {
    rule(group, slots) {
      const due = dueOf(pool, group);
      return slots < due ? slots / due : 1 + slots - due;
    },
    groups: { keyOf: (session) => session.options.slaGroup ?? '', rule: equally },
  };
}
