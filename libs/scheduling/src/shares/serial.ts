/** The `serial` policy: highest priority first, and oldest first within it. What one cannot use goes to the next. */
import type { Session } from '../sessions/session.ts';
import type { Policy, Rule } from './share.ts';

export function seniority({ priority, key }: Session): number {
  return key - priority * 2 ** 32;
}

export const bySeniority: Rule = ({ lead }) => (lead ? seniority(lead) : Infinity);

export function serialPolicy(): Policy {
  return { rule: bySeniority };
}
