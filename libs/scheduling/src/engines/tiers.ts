import { invalid } from '@gridloom/errors';
import type { Condition, Properties, Test } from '../conditions/discriminator.ts';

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
export function tierOf(tiers: Test[], properties: Properties): number {
  const tier = tiers.findIndex((matches) => matches(properties));
  return tier < 0 ? tiers.length : tier;
}
