import { type Timer, Timers } from '@gridloom/scheduling';

export class Clock {
  nowMs = 0;
  /** How many events that are not mere polling lie ahead. With none, nothing more will happen by itself. */
  pending = 0;
  private readonly timers = new Timers();

  after(delayMs: number, run: () => void): Timer {
    this.pending++;
    return this.timers.at(this.nowMs + delayMs, () => {
      this.pending--;
      run();
    });
  }

  /** For an event made by `after`. */
  cancel(timer: Timer | undefined): void {
    if (timer && timer.heapIndex >= 0) this.pending--;
    this.timers.cancel(timer);
  }

  poll(atMs: number, run: () => void): void {
    this.timers.at(atMs, run);
  }

  /** Moves to the next event and runs all that are due then. False if there is none. */
  step(): boolean {
    const { nextMs } = this.timers;
    if (nextMs === undefined) return false;
    this.nowMs = Math.max(this.nowMs, nextMs);
    this.timers.runDue(this.nowMs);
    return true;
  }
}
