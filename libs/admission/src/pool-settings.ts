import { check, type FullPoolSettings, parseDuration, poolSettings } from '@gridloom/formats';
import { LIMITS } from '@gridloom/proto';
import { parseTiers, type PoolSettings, type Scheme } from '@gridloom/scheduling';

/** Fills in the defaults, or throws an error that names the field at fault. */
export function checkPoolSettings(given: unknown): FullPoolSettings {
  const settings = check(poolSettings, given, 'settings');
  parseTiers(settings.tiers);
  return settings;
}

function mapValues<From, To>(record: Record<string, From>, change: (value: From) => To): Map<string, To> {
  return new Map(Object.entries(record).map(([key, value]) => [key, change(value)]));
}

export function poolSettingsFrom(given: unknown, schemes = new Map<string, string>()): PoolSettings {
  const settings = checkPoolSettings(given);
  const { pollPeriod, ...rescheduler } = settings.rescheduler;
  const { period, ...quarantine } = settings.quarantine;
  return {
    policy: settings.policy,
    weights: Array.from({ length: LIMITS.priority + 1 }, (_, priority) => settings.weights[priority] ?? priority),
    shareByOwner: settings.shareByOwner,
    halfLifeMs: parseDuration(settings.halfLife),
    slaGroups: mapValues(settings.slaGroups, (due) =>
      typeof due === 'number' ? { slots: due } : { percent: parseFloat(due) },
    ),
    preemptionDelayMs: parseDuration(settings.preemptionDelay),
    schemes: schemes as Map<string, Scheme>,
    limits: mapValues(settings.limits, (limit) => (typeof limit === 'number' ? { pool: limit } : limit)),
    tiers: parseTiers(settings.tiers),
    engineGroups: Object.entries(settings.engineGroups).map(([name, { slots, maxEngines = Infinity, properties }]) => ({
      name,
      maxSlots: slots * maxEngines,
      properties: new Map(Object.entries({ ...properties, group: name, slots })),
    })),
    greylistAffinity: settings.greylistAffinity,
    quarantine: { ...quarantine, periodMs: parseDuration(period) },
    rescheduler: { ...rescheduler, pollPeriodMs: parseDuration(pollPeriod) },
  };
}

/** The entries of a tier list, as an admin wrote them. */
export function tierNames(tiers: string): string[] {
  return tiers.trim() === '' ? [] : tiers.split(',').map((entry) => entry.trim());
}
