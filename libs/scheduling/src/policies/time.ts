/** The `time` policy: compute time in proportion to weight, with old use counting less and less. */
import { type Pool, type Rule, type Session, type Share, type SharingPolicy, weightOf } from '../state/index.ts';
import type { Timer } from '../structures/timers.ts';

/** Use counts only from the next reckoning, which makes this the shortest turn. */
const RECKONING_MS = 1000;
const NEGLIGIBLE_MS = 1;

/** Compute time received: decayed up to the last reckoning, and since then. */
interface Use {
  usedMs: number;
  recentMs: number;
  atMs: number;
}

export function time(pool: Pool): SharingPolicy & { usedMs: (session: Session) => number } {
  const { shares } = pool;
  const uses = new WeakMap<Share, Use>();
  let reckoning: Timer | undefined;

  /** A slot in use is charged ahead, or whoever is behind would take every slot at once and then overshoot. */
  const byTime: Rule = (share, slots) =>
    useOf(share).usedMs + slots * Math.max(RECKONING_MS, share.session?.statistics.meanMs ?? 0);
  const rule: Rule = (share, slots) => byTime(share, slots) / weightOf(pool, share.lead?.priority);

  function useOf(share: Share): Use {
    let use = uses.get(share);
    if (!use) uses.set(share, (use = { usedMs: 0, recentMs: 0, atMs: 0 }));
    return use;
  }

  function accrue(share: Share): Use {
    const use = useOf(share);
    use.recentMs += share.slots * (pool.nowMs - use.atMs);
    use.atMs = pool.nowMs;
    return use;
  }

  /** An empty group stays until its use has decayed, or new sessions would wipe that. */
  function fold(share: Share, decay: number): Use {
    const use = accrue(share);
    [use.usedMs, use.recentMs] = [use.usedMs * decay + use.recentMs, 0];
    for (const group of share.groups.values())
      if (fold(group, decay).usedMs < NEGLIGIBLE_MS && group.sessions === 0) share.groups.delete(group.key);
    return use;
  }

  function keepReckoning(): void {
    if (reckoning || pool.settings.policy !== 'time' || shares.root.groups.size === 0) return;
    const sinceMs = pool.nowMs;
    reckoning = pool.timers.at(sinceMs + RECKONING_MS, () => {
      reckoning = undefined;
      const decay = 0.5 ** ((pool.nowMs - sinceMs) / pool.settings.halfLifeMs);
      fold(shares.root, decay);
      for (const { share } of pool.sessions.values()) fold(share, decay);
      for (const { share } of pool.sessions.values()) shares.update(share);
      for (const session of shares.sessionsWithSlots) pool.plan.changedSessions.add(session);
      keepReckoning();
    });
  }

  function joining(leaf: Share): void {
    useOf(leaf).atMs = pool.nowMs;
    for (let group = leaf.parent; group; group = group.parent) accrue(group).usedMs += useOf(leaf).usedMs;
    keepReckoning();
  }

  return {
    sharing: () => ({
      meter: { joining, changing: accrue },
      ...(pool.settings.shareByOwner ? { rule: byTime, groups: { keyOf: ({ owner }) => owner.name, rule } } : { rule }),
    }),
    sessionAdded: ({ share }, history) => (useOf(share).usedMs = history?.usedMs ?? 0),
    usedMs: ({ share }) => useOf(share).usedMs,
  };
}
