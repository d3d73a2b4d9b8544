/** A free engine of a higher tier gets a task before any of a lower one. */
import { invalid } from '@gridloom/errors';
import { compileCondition, type Condition, type Properties, type Test } from '../conditions/condition.ts';
import type { Policy, Pool } from '../state/index.ts';

const MAX_TIERS = 32;

/** Reads a list such as `type=blade,type=server`. A value may hold `*`. Empty text means no tiers. */
export function parseTiers(text: string): Condition[] {
  if (text.trim() === '') return [];
  const entries = text.split(',').map((entry) => entry.trim());
  if (entries.length > MAX_TIERS) throw invalid(`tiers: there may be at most ${MAX_TIERS}`);

  const seen = new Set<string>();
  return entries.map((entry) => {
    const [property, value, ...rest] = entry.split('=').map((part) => part.trim());
    if (!property || !value || rest.length > 0) {
      throw invalid(`tiers: "${entry}" is not PROPERTY=VALUE; write a list such as type=blade,type=server`);
    }
    if (seen.has(`${property}=${value}`)) throw invalid(`tiers: "${entry}" is listed twice`);
    seen.add(`${property}=${value}`);
    return { property, op: 'in', value: [value] };
  });
}

/** From 0, the highest. An engine has the highest tier that it matches, and comes last if it matches none. */
export function tierOf(tests: Test[], properties: Properties): number {
  const tier = tests.findIndex((matches) => matches(properties));
  return tier < 0 ? tests.length : tier;
}

export function tiers(pool: Pool): Policy {
  return {
    configured() {
      const tests = pool.settings.tiers.map((tier) => compileCondition(tier));
      pool.fleet.setTiers((properties) => tierOf(tests, properties));
    },
  };
}
