/** The `time` policy: compute time in proportion to weight, with old use counting less and less. */
import type { Pool } from '../pool.ts';
import type { Policy, Rule, Share } from './share.ts';
import { weightOf } from './usage.ts';

/** Use counts only from the next reckoning, which makes this the shortest turn. */
export const RECKONING_MS = 1000;
const NEGLIGIBLE_MS = 1;

/** A slot in use is charged ahead, or whoever is behind would take every slot at once and then overshoot. */
const byTime: Rule = ({ usedMs, session }, slots) =>
  usedMs + slots * Math.max(RECKONING_MS, session?.statistics.meanMs ?? 0);

export function timePolicy(pool: Pool): Policy {
  const weighted: Rule = (share, slots) => byTime(share, slots) / weightOf(pool, share.lead?.priority);
  if (!pool.settings.shareByOwner) return { rule: weighted };
  return { rule: byTime, groups: { keyOf: (session) => session.owner.name, rule: weighted } };
}

/** Decays what was used before, and adds what has been used since. */
export function reckon(pool: Pool, root: Share, elapsedMs: number): void {
  const decay = 0.5 ** (elapsedMs / pool.settings.halfLifeMs);
  const fold = (share: Share): void => {
    share.accrue(pool.nowMs);
    share.usedMs = share.usedMs * decay + share.recentMs;
    share.recentMs = 0;
    for (const group of share.groups.values()) {
      fold(group);
      if (group.sessions === 0 && group.usedMs < NEGLIGIBLE_MS) share.groups.delete(group.key);
    }
  };
  fold(root);
  for (const session of pool.sessions.values()) fold(session.share);
}
