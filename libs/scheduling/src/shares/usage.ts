/** The `usage` policy: slots in proportion to the weights of the sessions' priorities. */
import type { Pool } from '../pool.ts';
import type { Policy, Rule } from './share.ts';

export function weightOf(pool: Pool, priority: number | undefined): number {
  return pool.settings.weights[priority ?? 0] || 1;
}

export function byWeight(pool: Pool): Rule {
  return (share, slots) => slots / weightOf(pool, share.lead?.priority);
}

export const equally: Rule = (_share, slots) => slots;

export function usagePolicy(pool: Pool): Policy {
  if (!pool.settings.shareByOwner) return { rule: byWeight(pool) };
  return { rule: equally, groups: { keyOf: (session) => session.owner.name, rule: byWeight(pool) } };
}
