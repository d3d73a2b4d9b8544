import { LIMITS } from './limits.ts';

const CUT = ' [cut]';

/** Makes any text fit to be an error: within the limit, and free of what Postgres cannot store. */
export function errorText(text: string): string {
  const clean = text
    .slice(0, LIMITS.errorBytes + 1)
    .toWellFormed()
    .replaceAll('\0', '\uFFFD');
  if (Buffer.byteLength(clean) <= LIMITS.errorBytes) return clean;
  // A character that the cut splits grows to three bytes.
  return Buffer.from(clean).toString('utf8', 0, LIMITS.errorBytes - CUT.length - 2) + CUT;
}

/** Adds to what is kept of a stream: so many bytes of its start, and as many of its end. */
export function startAndEnd(kept: Buffer, more: Buffer, bytes: number): Buffer {
  const all = Buffer.concat([kept, more]);
  return all.length <= 2 * bytes ? all : Buffer.concat([all.subarray(0, bytes), all.subarray(-bytes)]);
}
