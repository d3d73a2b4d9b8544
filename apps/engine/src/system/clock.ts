const { hrtime } = process;
/** The longest that a timer can wait. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

/** Milliseconds on the system's monotonic clock, which an engine and its hosts share. */
export function monotonicMs(): number {
  const [seconds, nanoseconds] = hrtime();
  return seconds * 1000 + nanoseconds / 1e6;
}

/** Why a command's time limit does not run: its session is paused, its output has nowhere to go, or it is done. */
type Excuse = 'paused' | 'grid-away' | 'only-daemons' | 'ended';

/** How long a command has run, less the time for which it had an excuse. */
export class Stopwatch {
  private readonly excuses = new Set<Excuse>();
  private sinceMs = monotonicMs();
  private earlierMs = 0;

  get ms(): number {
    return this.earlierMs + (this.excuses.size > 0 ? 0 : monotonicMs() - this.sinceMs);
  }

  excuse(why: Excuse, holds: boolean): void {
    [this.earlierMs, this.sinceMs] = [this.ms, monotonicMs()];
    if (holds) this.excuses.add(why);
    else this.excuses.delete(why);
  }
}

/** A clock that stands still is read no more often than this. */
const RECHECK_MS = 20;

/** Acts once a clock, which may stand still at times, reads `dueMs`. Returns what takes that back. */
export function whenClockReads(readMs: () => number, dueMs: number, act: () => void): () => void {
  let timer: NodeJS.Timeout | undefined;
  const check = (): void => {
    const leftMs = dueMs - readMs();
    if (leftMs <= 0) act();
    else timer = setTimeout(check, Math.min(Math.max(Math.ceil(leftMs), timer ? RECHECK_MS : 0), MAX_TIMER_MS));
  };
  check();
  return () => clearTimeout(timer);
}
