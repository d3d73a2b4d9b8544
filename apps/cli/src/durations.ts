import { invalid } from '@gridloom/errors';
import { DURATION_HINT, parseDuration } from '@gridloom/formats/units';

/** In milliseconds. */
export function durationFlag(flag: string, text: string): number {
  const ms = parseDuration(text);
  if (Number.isNaN(ms)) throw invalid(`${flag} must be ${DURATION_HINT}`);
  return ms;
}
