/** The triggers that go by the clock. */
import { durationMs, type Recycling } from '@gridloom/proto';

/** How long it is from `now` to the next of these times, by the local clock. */
function untilTimeOfDayMs(times: string[], now: Date): number {
  const waits = times.map((time) => {
    const [hours = 0, minutes = 0, seconds = 0] = time.split(':').map(Number);
    const on = (days: number): number =>
      new Date(now.getFullYear(), now.getMonth(), now.getDate() + days, hours, minutes, seconds).getTime() -
      now.getTime();
    return on(0) > 0 ? on(0) : on(1);
  });
  return Math.min(...waits);
}

/** How long a host that starts now may live. */
export function lifetimeMs(recycle: Recycling | undefined): number {
  if (!recycle) return Infinity;
  return Math.min(
    recycle.interval ? durationMs(recycle.interval) : Infinity,
    untilTimeOfDayMs(recycle.timesOfDay, new Date()),
  );
}

export function idleTimeoutMs(recycle: Recycling | undefined): number {
  return recycle?.idleTimeout ? durationMs(recycle.idleTimeout) : Infinity;
}
