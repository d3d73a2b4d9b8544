import type { Session } from '../sessions/session.ts';
import { Heap } from '../structures/heap.ts';

/** Where a share would stand among its siblings if it had this many slots. The lowest gets the next slot. */
export type Rule = (share: Share, slots: number) => number;

/** How a pool divides its slots: among its sessions, or among groups of them first. */
export interface Policy {
  rule: Rule;
  groups?: { keyOf(session: Session): string; rule: Rule };
}

/** A node of the tree in which slots are divided: a session, or a group of shares. */
export class Share {
  parent: Share | undefined;
  /** A group's own. `hungry` holds the children that have a task to place. */
  readonly groups = new Map<string, Share>();
  readonly hungry = new Heap<Share>();
  sessions = 0;
  rule: Rule = () => 0;

  /** The slots that it has, plus those promised to it, less those that it has promised. */
  slots = 0;
  /** Breaks ties. It is negative during a turn, and otherwise counts up with the time when it last had a slot. */
  turn = 0;
  turnEndsMs = -Infinity;
  heapIndex = -1;

  /** Compute time received: decayed up to the last reckoning, and since then. */
  usedMs = 0;
  recentMs = 0;
  accruedAtMs = 0;

  constructor(
    readonly key: string,
    readonly session?: Session,
  ) {}

  /** The session that would get this share's next slot. */
  get lead(): Session | undefined {
    return this.session ?? this.hungry.peek()?.lead;
  }

  accrue(nowMs: number): void {
    this.recentMs += this.slots * (nowMs - this.accruedAtMs);
    this.accruedAtMs = nowMs;
  }
}
