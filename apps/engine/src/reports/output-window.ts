import type { Stopwatch } from '../system/clock.ts';

/** Enough to keep a broker and Postgres busy. A result may have to wait behind this much. */
const WINDOW_BYTES = 8 * 2 ** 20;

/** Counts the output that no broker has acknowledged, so that commands can be held back rather than fill the memory. */
export class OutputWindow {
  private bytes = 0;
  private away = true;
  private readonly waiting = new Set<Stopwatch>();
  private opened: Promise<void> | undefined;
  private open: (() => void) | undefined;

  add(bytes: number): void {
    this.bytes += bytes;
    if (this.bytes >= WINDOW_BYTES || !this.open) return;
    for (const stopwatch of this.waiting) stopwatch.excuse('grid-away', false);
    this.waiting.clear();
    this.open();
    this.opened = this.open = undefined;
  }

  /** Undefined if there is room now. A wait for a grid that is away does not count against a time limit. */
  room(stopwatch: Stopwatch): Promise<void> | undefined {
    if (this.bytes < WINDOW_BYTES) return undefined;
    this.waiting.add(stopwatch);
    stopwatch.excuse('grid-away', this.away);
    return (this.opened ??= new Promise((resolve) => (this.open = resolve)));
  }

  setAway(away: boolean): void {
    this.away = away;
    for (const stopwatch of this.waiting) stopwatch.excuse('grid-away', away);
  }
}
