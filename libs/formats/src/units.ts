/** Durations and sizes as people write them. It has no dependencies, so that an engine can use it and stay small. */
const MS = { ms: 1, s: 1000, m: 60_000, h: 3_600_000, d: 86_400_000 };
const BYTES = { B: 1, KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30, TiB: 2 ** 40 };

export const DURATION_HINT = 'a duration with its unit, such as 250ms, 30s, 10m, 2h or 7d';
export const SIZE_HINT = 'a size with its unit, such as 512KiB or 2GiB';

const patternOf = (units: object): RegExp => new RegExp(`^(\\d{1,9}(?:\\.\\d+)?)(${Object.keys(units).join('|')})$`);
export const DURATION = patternOf(MS);
export const SIZE = patternOf(BYTES);

function read(text: string, pattern: RegExp, units: Record<string, number>): number {
  const [, amount, unit = ''] = pattern.exec(text) ?? [];
  return Number(amount) * (units[unit] ?? NaN);
}

/** In milliseconds, or NaN. */
export const parseDuration = (text: string): number => read(text, DURATION, MS);
/** In bytes, or NaN. */
export const parseSize = (text: string): number => read(text, SIZE, BYTES);

/** A time for people to read, such as `850ms`, `12.4s` or `3m 20s`. */
export function formatDuration(ms: number): string {
  if (ms < 999.5) return `${Math.round(ms)}ms`;
  if (ms < 59_950) return `${Number((ms / 1000).toFixed(1))}s`;
  const seconds = Math.round(ms / 1000);
  if (seconds < 3600) return `${Math.floor(seconds / 60)}m ${seconds % 60}s`;
  const minutes = Math.round(seconds / 60);
  if (minutes < 1440) return `${Math.floor(minutes / 60)}h ${minutes % 60}m`;
  return `${Math.floor(minutes / 1440)}d ${Math.floor((minutes % 1440) / 60)}h`;
}
