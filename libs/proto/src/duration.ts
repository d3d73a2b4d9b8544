import type { Duration } from './generated/google/protobuf/duration.ts';

export function toDuration(ms: number): Duration {
  return { seconds: Math.floor(ms / 1000), nanos: Math.floor((ms % 1000) * 1e6) };
}

export function durationMs({ seconds, nanos }: Duration): number {
  return seconds * 1000 + nanos / 1e6;
}
