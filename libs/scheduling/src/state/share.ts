import { Heap } from '../structures/heap.ts';
import type { Policy, Pool, Session } from './index.ts';

/** Where a share would stand among its siblings if it had this many slots. The lowest gets the next slot. */
export type Rule = (share: Share, slots: number) => number;

/** How a pool divides its slots: among its sessions, or among groups of them first. */
export interface Sharing {
  rule: Rule;
  groups?: { keyOf(session: Session): string; rule: Rule };
  /** How many slots a group is owed, which may rest on the size of the fleet. */
  dueOf?(group: Share): number;
  /** True if a higher priority always goes first. */
  strict?: boolean;
  /** It hears of a session before it joins its groups, and of a share before its slots change. It removes empty groups. */
  meter?: { joining(leaf: Share): void; changing(share: Share): void };
}

export interface SharingPolicy extends Policy {
  sharing: () => Sharing;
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

  constructor(
    readonly key: string,
    readonly session?: Session,
  ) {}

  /** The session that would get this share's next slot. */
  get lead(): Session | undefined {
    return this.session ?? this.hungry.peek()?.lead;
  }
}

export function weightOf(pool: Pool, priority: number | undefined): number {
  return pool.settings.weights[priority ?? 0] || 1;
}

export function byWeight(pool: Pool): Rule {
  return (share, slots) => slots / weightOf(pool, share.lead?.priority);
}

export const equally: Rule = (_share, slots) => slots;
