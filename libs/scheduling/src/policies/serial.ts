/** The `serial` policy: highest priority first, then highest bias, then oldest. What one cannot use goes to the next. */
import type { Rule, Session, SharingPolicy } from '../state/index.ts';

const FLOAT = new Float32Array(1);
const BITS = new Int32Array(FLOAT.buffer);

/** The first 22 bits of a float, which keep the order of numbers that differ by more than about one part in 8,000. */
function rankOf(bias: number): number {
  FLOAT[0] = Math.abs(bias);
  return Math.sign(bias) * ((BITS[0] as number) >> 10);
}

/** Lower goes first. It is one number, since it is a heap's key. */
export function seniority({ priority, key, options: { bias } }: Session): number {
  return (key % 2 ** 27) - (priority * 2 ** 22 + (bias ? rankOf(bias) : 0)) * 2 ** 27;
}

export const bySeniority: Rule = ({ lead }) => (lead ? seniority(lead) : Infinity);

export function serial(): SharingPolicy {
  return { sharing: () => ({ rule: bySeniority, strict: true }) };
}
