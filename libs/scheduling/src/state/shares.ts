/**
 * Which session gets the next slot.
 *
 * Working out every session's allotment in each round costs the number of sessions, and goes wrong when some cannot
 * use theirs. Instead each free slot goes to whoever is furthest below their due and can use it. Sessions are the
 * leaves of a tree of heaps: urgent or not, then the policy's groups, then an owner whose sessions spill over.
 */
import type { Pool, Rule, Session, Sharing } from './index.ts';
import { ask } from './policy.ts';
import { byWeight, Share, weightOf } from './share.ts';

/** A turn at the middle priority. It is long beside a host's start, so that taking turns is not all recycling. */
const TURN_MS = 2000;
const TURN_RANGE_MS = { min: 400, max: 20_000 };
const MIDDLE_PRIORITY = 5;

export class Shares {
  readonly sessionsWithSlots = new Set<Session>();
  root = new Share('root');
  sharing: Sharing = { rule: () => 0 };
  private events = 0;
  private stale = false;

  constructor(private readonly pool: Pool) {}

  next(): Session | undefined {
    return this.root.lead;
  }

  /** How many slots the session's group has beyond its due. Negative if it is short, and 0 if no dues are kept. */
  surplusOf(session: Session): number {
    const key = session.options.urgent ? undefined : this.sharing.groups?.keyOf(session);
    const group = key === undefined ? undefined : this.root.groups.get('normal')?.groups.get(`group ${key}`);
    return group && this.sharing.dueOf ? group.slots - this.sharing.dueOf(group) : 0;
  }

  /** Call when the pool's settings have changed. */
  rebuild(sharing: Sharing): void {
    this.sharing = sharing;
    this.root = new Share('root');
    this.root.rule = ({ key }) => (key === 'urgent' ? 0 : 1);
    for (const session of this.pool.sessions.values()) this.add(session);
  }

  add(session: Session): void {
    const { pool, sharing } = this;
    let parent: Share;
    if (session.options.urgent) parent = this.groupIn(this.root, 'urgent', byWeight(pool));
    else {
      parent = this.groupIn(this.root, 'normal', sharing.rule);
      if (sharing.groups) parent = this.groupIn(parent, `group ${sharing.groups.keyOf(session)}`, sharing.groups.rule);
    }
    const own = ask(pool.steps.shareGroup, session);

    const { share } = session;
    share.parent = own ? this.groupIn(parent, own.key, own.rule) : parent;
    share.heapIndex = -1;
    sharing.meter?.joining(share);
    for (let group: Share | undefined = share.parent; group; group = group.parent) {
      group.sessions++;
      group.slots += share.slots;
    }
    this.update(share);
  }

  remove({ share }: Session): void {
    share.parent?.hungry.remove(share);
    for (let group = share.parent; group; group = group.parent) {
      group.slots -= share.slots;
      if (--group.sessions === 0 && !this.sharing.meter) group.parent?.groups.delete(group.key);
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

  fleetChanged(): void {
    this.stale ||= this.sharing.dueOf !== undefined;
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

  /** The first answer of `wants` among the hungry sessions that would be served before `holder` if it gave up `slots`. */
  findRival<Found>(holder: Session, slots: number, wants: (rival: Session) => Found | undefined): Found | undefined {
    const turnIsOver = holder.share.turnEndsMs <= this.pool.nowMs;
    const anyIn = (share: Share): Found | undefined =>
      share.session ? wants(share.session) : share.hungry.search(() => true, anyIn);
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
      this.sharing.meter?.changing(share);
      share.slots += change;
    }
    this.update(leaf);
  }

  /** Ranks a share and all above it anew. */
  update(from: Share): void {
    for (let share = from; share.parent; share = share.parent) {
      const first = share.hungry.peek();
      if (share.session ? isHungry(share.session) : first) {
        if (first) share.turn = first.turn;
        share.parent.hungry.put(share, share.parent.rule(share, share.slots), share.turn);
      } else share.parent.hungry.remove(share);
    }
  }
}

function isHungry(session: Session): boolean {
  return session.queues.size > 0 && session.runnable;
}
