/**
 * Which session gets the next slot.
 *
 * Working out every session's allotment in each round costs the number of sessions, and goes wrong when some cannot
 * use theirs. Instead each free slot goes to whoever is furthest below their due and can use it. Sessions are the
 * leaves of a tree of heaps: urgent or not, then the policy's groups, then an owner whose sessions spill over.
 */
import type { Pool } from '../pool.ts';
import type { Session } from '../sessions/session.ts';
import type { PolicyName } from '../settings.ts';
import type { Timer } from '../structures/timers.ts';
import { watchForStarvation } from './preemption.ts';
import { schemeOf } from './schemes.ts';
import { bySeniority, serialPolicy } from './serial.ts';
import { type Policy, type Rule, Share } from './share.ts';
import { slaPolicy } from './sla.ts';
import { reckon, RECKONING_MS, timePolicy } from './time.ts';
import { byWeight, usagePolicy, weightOf } from './usage.ts';

const POLICIES: Record<PolicyName, (pool: Pool) => Policy> = {
  usage: usagePolicy,
  time: timePolicy,
  serial: serialPolicy,
  sla: slaPolicy,
};

/** A turn at the middle priority. It is long beside a host's start, so that taking turns is not all recycling. */
const TURN_MS = 2000;
const TURN_RANGE_MS = { min: 400, max: 20_000 };
const MIDDLE_PRIORITY = 5;

export class Shares {
  readonly sessionsWithSlots = new Set<Session>();
  private root = new Share('root');
  private policy: Policy = { rule: () => 0 };
  private events = 0;
  private stale = false;
  private reckoning: Timer | undefined;

  constructor(private readonly pool: Pool) {}

  next(): Session | undefined {
    return this.root.lead;
  }

  /** The policy's group that a session belongs to, if the policy has groups and the session is not urgent. */
  groupOf(session: Session): Share | undefined {
    const key = session.options.urgent ? undefined : this.policy.groups?.keyOf(session);
    return key === undefined ? undefined : this.root.groups.get('normal')?.groups.get(`group ${key}`);
  }

  /** Call when the pool's settings have changed. */
  rebuild(): void {
    const { pool } = this;
    this.policy = POLICIES[pool.settings.policy](pool);
    this.root = new Share('root');
    this.root.rule = ({ key }) => (key === 'urgent' ? 0 : 1);
    for (const session of pool.sessions.values()) {
      this.add(session);
      watchForStarvation(pool, session);
    }
  }

  add(session: Session): void {
    const { pool, policy } = this;
    let parent: Share;
    if (session.options.urgent) parent = this.groupIn(this.root, 'urgent', byWeight(pool));
    else {
      parent = this.groupIn(this.root, 'normal', policy.rule);
      if (policy.groups) parent = this.groupIn(parent, `group ${policy.groups.keyOf(session)}`, policy.groups.rule);
    }
    const byDefault = session.options.bias !== undefined && !pool.settings.schemes.has(session.owner.name);
    if (byDefault || schemeOf(pool, session.owner) === 'spill-over') {
      parent = this.groupIn(parent, `owner ${session.owner.name}`, bySeniority);
    }

    const { share } = session;
    share.parent = parent;
    share.heapIndex = -1;
    share.accruedAtMs = pool.nowMs;
    for (let group: Share | undefined = parent; group; group = group.parent) {
      group.accrue(pool.nowMs);
      group.sessions++;
      group.slots += share.slots;
      group.usedMs += share.usedMs;
    }
    this.update(share);
    this.keepReckoning();
  }

  remove({ share }: Session): void {
    share.parent?.hungry.remove(share);
    for (let group = share.parent; group; group = group.parent) {
      group.slots -= share.slots;
      // Under the time policy an empty group stays until its usage has decayed, or new sessions would wipe it.
      if (--group.sessions === 0 && !this.reckoning) group.parent?.groups.delete(group.key);
    }
    if (share.parent) this.update(share.parent);
    share.parent = undefined;
  }

  hungerChanged(session: Session): void {
    const { share } = session;
    if (isHungry(session) === share.heapIndex >= 0) return;
    if (share.turnEndsMs <= this.pool.nowMs) share.turn = Math.abs(share.turn);
    this.update(share);
  }

  priorityChanged({ share, priority, key }: Session): void {
    // Those that have never had a slot come first among the waiting, by priority and then by age.
    if (share.turnEndsMs === -Infinity) share.turn = 1 / (2 + priority) + key / 2 ** 40;
    this.update(share);
  }

  /** A group's due may be a percentage of the fleet. */
  fleetChanged(): void {
    this.stale ||= this.pool.settings.policy === 'sla';
  }

  /** Call before a round. */
  settle(): void {
    if (this.stale) for (const group of this.root.groups.get('normal')?.groups.values() ?? []) this.update(group);
    this.stale = false;
  }

  /** A session has taken slots, or has freed them if `change` is negative. */
  use(session: Session, change: number): void {
    const { share } = session;
    const { nowMs } = this.pool;
    if (change > 0 && share.turnEndsMs <= nowMs) share.turnEndsMs = nowMs + this.turnMs(session);
    // During its turn a session wins ties, and the one that freed a slot last wins it back with its host still warm.
    share.turn = share.turnEndsMs > nowMs ? -++this.events : ++this.events;
    if (session.slots.length === 0) this.sessionsWithSlots.delete(session);
    else if (session.slots.length === 1) this.sessionsWithSlots.add(session);
    this.addSlots(share, change);
  }

  transfer(from: Session, to: Session, slots: number): void {
    this.addSlots(from.share, -slots);
    this.addSlots(to.share, slots);
  }

  /** The first answer of `ask` among the hungry sessions that would be served before `holder` if it gave up `slots`. */
  findRival<Found>(holder: Session, slots: number, ask: (rival: Session) => Found | undefined): Found | undefined {
    const turnIsOver = holder.share.turnEndsMs <= this.pool.nowMs;
    const anyIn = (share: Share): Found | undefined =>
      share.session ? ask(share.session) : share.hungry.search(() => true, anyIn);
    for (let own = holder.share; own.parent; own = own.parent) {
      const mine = own;
      const rank = own.parent.rule(own.lead ? own : holder.share, own.slots - slots);
      const rival = own.parent.hungry.search(
        (other) => other < rank || (turnIsOver && other === rank),
        (other) => (other === mine ? undefined : anyIn(other)),
      );
      if (rival) return rival;
    }
    return undefined;
  }

  private turnMs({ priority }: Session): number {
    const turnMs = (TURN_MS * weightOf(this.pool, priority)) / weightOf(this.pool, MIDDLE_PRIORITY);
    return Math.min(Math.max(turnMs, TURN_RANGE_MS.min), TURN_RANGE_MS.max);
  }

  private groupIn(parent: Share, key: string, rule: Rule): Share {
    let group = parent.groups.get(key);
    if (!group) {
      parent.groups.set(key, (group = new Share(key)));
      group.parent = parent;
      group.rule = rule;
    }
    return group;
  }

  private addSlots(leaf: Share, change: number): void {
    for (let share: Share | undefined = leaf; share; share = share.parent) {
      if (this.reckoning) share.accrue(this.pool.nowMs);
      share.slots += change;
    }
    this.update(leaf);
  }

  /** Ranks a share and all above it anew. */
  private update(from: Share): void {
    for (let share = from; share.parent; share = share.parent) {
      const first = share.hungry.peek();
      if (share.session ? isHungry(share.session) : first) {
        if (first) share.turn = first.turn;
        share.parent.hungry.put(share, share.parent.rule(share, share.slots), share.turn);
      } else share.parent.hungry.remove(share);
    }
  }

  private keepReckoning(): void {
    const { pool } = this;
    if (this.reckoning || pool.settings.policy !== 'time' || this.root.groups.size === 0) return;
    const sinceMs = pool.nowMs;
    this.reckoning = pool.timers.at(sinceMs + RECKONING_MS, () => {
      this.reckoning = undefined;
      reckon(pool, this.root, pool.nowMs - sinceMs);
      for (const session of pool.sessions.values()) this.update(session.share);
      for (const session of this.sessionsWithSlots) pool.plan.changedSessions.add(session);
      this.keepReckoning();
    });
  }
}

function isHungry(session: Session): boolean {
  return session.queues.size > 0 && session.runnable;
}
