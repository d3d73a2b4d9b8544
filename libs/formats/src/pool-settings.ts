/** A pool's settings as admins write them, with their defaults. */
import { z } from 'zod';
import { invalid } from '@gridloom/errors';
import { LIMITS } from '@gridloom/proto';
import { plainValue } from './conditions.ts';
import { strict } from './problems.ts';
import { identifier } from './session/fields.ts';
import { duration, positiveDuration } from './quantities.ts';
import { parseDuration } from './units.ts';

export const SCHEMES = ['task-sequential', 'session-sequential', 'spill-over', 'parallel'] as const;

/** A shorter period would keep the scheduler from doing anything else. */
const MIN_POLL_MS = 10;
const MAX_DEPTH = 16;

const percent = z.number().min(0).max(100);
const count = z.int().min(0);
const off = z.boolean().default(false);

const slaDue = z.union(
  [count, z.string().regex(/^(100|\d{1,2}(\.\d+)?)%$/, 'must be a number of slots, or a percentage such as "25%"')],
  'must be a number of slots, or a percentage such as "25%"',
);

const limit = z.union(
  [count, strict({ pool: count, owner: count, engine: count }).partial()],
  'must be a number for the pool, or {pool, owner, engine} with a number for any of them',
);

/** Engines that an autoscaler can add. It is described here because at zero there is no engine to ask. */
const engineGroup = strict({
  slots: z.int().min(1).max(LIMITS.slots),
  maxEngines: count.optional(),
  properties: z.record(identifier, plainValue).default({}),
});

const priorityKey = z.string().regex(/^([1-9]|10)$/, `must be a priority from 1 to ${LIMITS.priority}`);

export const poolSettings = strict({
  policy: z.enum(['usage', 'time', 'serial', 'sla']).default('usage'),
  weights: z.record(priorityKey, z.number().positive().max(1e6)).default({}),
  shareByOwner: off,
  halfLife: positiveDuration.default('10m'),
  slaGroups: z
    .record(identifier, slaDue)
    .refine(
      (groups) =>
        Object.values(groups).reduce<number>((sum, due) => sum + (typeof due === 'string' ? parseFloat(due) : 0), 0) <=
        100,
      'the percentages add up to more than 100',
    )
    .default({}),
  preemptionDelay: duration.default('10s'),
  limits: z.record(identifier, limit).default({}),
  tiers: z.string().max(4096).default(''),
  engineGroups: z.record(identifier, engineGroup).default({}),
  greylistAffinity: z.number().max(0).default(-5),
  quarantine: strict({
    enabled: z.boolean().default(true),
    failures: z.int().min(1).default(5),
    sessions: z.int().min(1).max(100).default(3),
    period: positiveDuration.default('5m'),
  }).prefault({}),
  rescheduler: strict({
    pollPeriod: duration
      .refine((text) => !(parseDuration(text) < MIN_POLL_MS), `must be at least ${MIN_POLL_MS}ms`)
      .default('5s'),
    strategyEffectivePercent: percent.default(50),
    rescheduleFirst: off,
    percentCompleted: strict({ enabled: off, remainingTaskPercent: percent.default(5) }).prefault({}),
    average: strict({ enabled: off, limit: z.number().positive().default(3) }).prefault({}),
    standardDev: strict({ enabled: off, limit: z.number().min(0).default(2) }).prefault({}),
  }).prefault({}),
});

export type FullPoolSettings = z.output<typeof poolSettings>;

function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** A JSON merge patch (RFC 7396): mappings merge, null removes, and anything else replaces. */
export function mergePatch(target: unknown, patch: unknown, depth = 0): unknown {
  if (!isMapping(patch)) return patch;
  if (depth > MAX_DEPTH) throw invalid('the settings are nested too deeply');
  const merged = new Map(isMapping(target) ? Object.entries(target) : []);
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) merged.delete(key);
    else merged.set(key, mergePatch(merged.get(key), value, depth + 1));
  }
  return Object.fromEntries(merged);
}
