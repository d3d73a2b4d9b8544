import { Timers } from '../structures/timers.ts';
import { Fleet } from './fleet.ts';
import type { Environment, Group, Owner, PoolSettings, Session, Slot, Steps } from './index.ts';
import { Plan } from './plan.ts';
import { Shares } from './shares.ts';

/** What runs where and what waits. It never leaves this library, and holds nothing of any one policy's. */
export class Pool {
  /** A monotonic clock's reading, as of the last event or round. */
  nowMs = 0;
  round = 0;
  plan = new Plan();
  steps: Steps = {};
  readonly timers = new Timers();

  readonly fleet = new Fleet();
  readonly groups = new Map<string, Group>();
  /** By id, for as long as a session has it. */
  readonly environments = new Map<string, Environment>();

  /** By id. A session that has ended stays until its last attempt has stopped. */
  readonly sessions = new Map<string, Session>();
  readonly owners = new Map<string, Owner>();
  readonly shares = new Shares(this);
  /** The sessions whose gates, barriers or verdicts may have moved. */
  readonly flowing = new Set<Session>();
  /** Running tasks by limit tag. */
  readonly usedLimits = new Map<string, number>();

  /** Slots to look at in the next round, for more spare tasks or for a recall. */
  readonly openSlots = new Set<Slot>();
  /** Slots that hold spare tasks: those that could be recalled, and those that have been. */
  readonly spareSlots = new Set<Slot>();
  readonly recalledSlots = new Set<Slot>();

  constructor(public settings: PoolSettings) {}
}
