import type { Condition, Properties } from '../conditions/condition.ts';

export type PolicyName = 'usage' | 'time' | 'serial' | 'sla';
export type Scheme = 'task-sequential' | 'session-sequential' | 'spill-over' | 'parallel';

/** What a group of sessions is owed. */
export type SlaDue = { slots: number } | { percent: number };

/** How many tasks with one tag may run at once. */
export interface Limit {
  pool?: number;
  owner?: number;
  engine?: number;
}

export interface ReschedulerSettings {
  pollPeriodMs: number;
  strategyEffectivePercent: number;
  rescheduleFirst: boolean;
  percentCompleted: { enabled: boolean; remainingTaskPercent: number };
  average: { enabled: boolean; limit: number };
  standardDev: { enabled: boolean; limit: number };
}

export interface QuarantineSettings {
  enabled: boolean;
  failures: number;
  sessions: number;
  periodMs: number;
}

/** Engines that can be added on demand. Each has the group's name as its property `group`. */
export interface EngineGroup {
  name: string;
  maxSlots: number;
  properties: Properties;
}

/** A pool's settings, complete and checked. The defaults that users get are in libs/formats. */
export interface PoolSettings {
  policy: PolicyName;
  /** By priority, from 0 to 10. */
  weights: number[];
  shareByOwner: boolean;
  halfLifeMs: number;
  slaGroups: Map<string, SlaDue>;
  preemptionDelayMs: number;
  /** By owner. An owner who is not listed has `parallel`. */
  schemes: Map<string, Scheme>;
  limits: Map<string, Limit>;
  /** Highest first. */
  tiers: Condition[];
  engineGroups: EngineGroup[];
  greylistAffinity: number;
  quarantine: QuarantineSettings;
  rescheduler: ReschedulerSettings;
}
