import { compileCondition } from './conditions/discriminator.ts';
import { Fleet } from './engines/fleet.ts';
import type { Group } from './engines/groups.ts';
import type { Sync } from './engines/syncs.ts';
import type { TaskQueue } from './sessions/queue.ts';
import { clearQuarantine, type Suspicion } from './engines/quarantine.ts';
import type { Environment } from './engines/warm-hosts.ts';
import type { Requirements } from './placement/candidates.ts';
import { Plan } from './plan.ts';
import { schedulePoll } from './sessions/rescheduler.ts';
import type { Session } from './sessions/session.ts';
import type { Slot } from './sessions/task.ts';
import type { PoolSettings } from './settings.ts';
import { Owner } from './shares/schemes.ts';
import { Shares } from './shares/shares.ts';
import { type Timer, Timers } from './structures/timers.ts';

/** All that a pool's scheduler knows. The functions of this library change it; callers only read it. */
export class Pool {
  /** A monotonic clock's reading, as last given to `advance` or `planRound`. */
  nowMs = 0;
  round = 0;
  plan = new Plan();
  readonly timers = new Timers();

  readonly fleet = new Fleet();
  /** By id, for as long as a session has it. */
  readonly environments = new Map<string, Environment>();
  readonly requirements = new Map<string, Requirements>();
  readonly groups = new Map<string, Group>();
  readonly suspicions = new Map<string, Suspicion>();

  /** By id. A session that has ended stays until its last attempt has stopped. */
  readonly sessions = new Map<string, Session>();
  readonly owners = new Map<string, Owner>();
  readonly shares = new Shares(this);
  /** Running tasks by limit tag. */
  readonly usedLimits = new Map<string, number>();
  /** How many tasks of an urgent queue are to have the tags that were taken from others for them. */
  readonly limitClaims = new Map<TaskQueue, number>();

  /** Slots to look at in the next round, for more spare tasks or for a recall. */
  readonly openSlots = new Set<Slot>();
  /** Slots that hold spare tasks: those that could be recalled, and those that have been. */
  readonly spareSlots = new Set<Slot>();
  readonly recalledSlots = new Set<Slot>();

  /** The few sessions that a policy has to look at, so that it need not look at all. */
  readonly barringSessions = new Set<Session>();
  /** Those whose gates, barriers or verdicts may have moved. */
  readonly flowing = new Set<Session>();
  readonly syncs = new Map<TaskQueue, Sync>();
  readonly reschedulingSessions = new Set<Session>();
  readonly preemptingSessions = new Set<Session>();
  /** Those that tasks have opened, and the ids of the sessions that are stuck because of it. */
  readonly nestedSessions = new Set<Session>();
  knotted = new Set<string>();
  reschedulerPoll: Timer | undefined;
  preemptionPoll: Timer | undefined;
  preemptionDue = false;

  constructor(public settings: PoolSettings) {
    configure(this, settings);
  }

  ownerNamed(name: string): Owner {
    let owner = this.owners.get(name);
    if (!owner) this.owners.set(name, (owner = new Owner(name)));
    return owner;
  }
}

/** Sets the time at which the next events happen. */
export function advance(pool: Pool, nowMs: number): void {
  pool.nowMs = nowMs;
}

export function configure(pool: Pool, settings: PoolSettings): void {
  pool.settings = settings;
  pool.fleet.setTiers(settings.tiers.map((tier) => compileCondition(tier)));
  pool.shares.rebuild();
  if (!settings.quarantine.enabled) for (const name of [...pool.suspicions.keys()]) clearQuarantine(pool, name);
  // Their warnings rest on the settings.
  for (const session of pool.sessions.values())
    if (session.redundant || session.options.slaGroup !== undefined) pool.plan.changedSessions.add(session);
  for (const slot of pool.spareSlots) pool.openSlots.add(slot);
  pool.timers.cancel(pool.reschedulerPoll);
  pool.reschedulerPoll = undefined;
  schedulePoll(pool);
}
