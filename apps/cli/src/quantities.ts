import { invalid } from '@gridloom/errors';
import { DURATION_HINT, parseDuration, parseSize, SIZE_HINT } from '@gridloom/formats/units';

/** In milliseconds. */
export function durationFlag(flag: string, text: string): number {
  const ms = parseDuration(text);
  if (Number.isNaN(ms)) throw invalid(`${flag} must be ${DURATION_HINT}`);
  return ms;
}

/** In bytes. */
export function sizeFlag(flag: string, text: string): number {
  const bytes = parseSize(text);
  if (Number.isNaN(bytes)) throw invalid(`${flag} must be ${SIZE_HINT}`);
  return bytes;
}
