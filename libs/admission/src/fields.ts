import { invalid } from '@gridloom/errors';
import { LIMITS, POOL_NAME, POOL_NAME_RULE, PROPERTY_NAME, PROPERTY_NAME_RULE } from '@gridloom/proto';

export const YEAR_MS = 365 * 86_400_000;

export function checkText(text: string, field: string, maxLength: number = LIMITS.nameLength): void {
  if (text.length > maxLength) throw invalid(`${field}: must have at most ${maxLength} characters`);
  if (text.includes('\0')) throw invalid(`${field}: must not hold a NUL character`);
}

export function checkRange(value: number | undefined, field: string, min: number, max: number): void {
  if (value !== undefined && !(value >= min && value <= max)) throw invalid(`${field}: must be from ${min} to ${max}`);
}

export function checkIdentifier(name: string, field: string): void {
  if (!PROPERTY_NAME.test(name)) throw invalid(`${field}: ${JSON.stringify(name.slice(0, 50))} ${PROPERTY_NAME_RULE}`);
}

export function checkPoolName(name: string): void {
  if (!POOL_NAME.test(name)) throw invalid(`pool: ${POOL_NAME_RULE}`);
}

/** Parsing resolves dots in the path. An encoded separator is refused, since some servers resolve those too. */
export function parseUrl(text: string, field: string): URL {
  const url = text.length <= 2048 && !/\p{C}/u.test(text) && URL.canParse(text) ? new URL(text) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password || /%2f|%5c|;/i.test(url.pathname)) {
    throw invalid(`${field}: must be a plain http or https URL, with no user or password`);
  }
  return url;
}
