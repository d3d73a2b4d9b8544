import { formatDuration } from '@gridloom/formats/units';
import type { Counts } from '@gridloom/proto';
import { endedCount, formatRate } from '@gridloom/views';
import { note } from './output.ts';

const BAR_WIDTH = 24;
/** The rate is taken over this many of the last samples that differ, and over no less than this time. */
const RATE_SAMPLES = 10;
const RATE_WINDOW_MS = 10_000;
/** Where stderr is a file or a pipe, a line is added only this often. */
const LINE_PERIOD_MS = 5000;

const number = (value: number): string => value.toLocaleString('en-US');

/** One line on stderr with a bar, the rate and the time left. */
export class Progress {
  private readonly samples: { atMs: number; ended: number }[] = [];
  private counts: Counts | undefined;
  private shown = false;
  private suspended = false;
  private lastLineMs = performance.now() - LINE_PERIOD_MS + 1000;
  private readonly timer = setInterval(() => this.draw(), 1000).unref();

  /** `expected` is the total, where it is known before all tasks are submitted. */
  constructor(private readonly expected = 0) {}

  update(counts: Counts): void {
    this.counts = counts;
    const sample = { atMs: performance.now(), ended: endedCount(counts) };
    if (sample.ended !== this.samples.at(-1)?.ended) this.samples.push(sample);
    while (this.samples.length > RATE_SAMPLES && sample.atMs - (this.samples[1]?.atMs ?? 0) > RATE_WINDOW_MS)
      this.samples.shift();
    this.draw();
  }

  /** Says something above the bar. */
  say(line: string): void {
    this.erase();
    note(line);
    this.draw();
  }

  /** Keeps the bar off the screen while other output is written. */
  async aside(print: () => Promise<void>): Promise<void> {
    this.erase();
    this.suspended = true;
    try {
      await print();
    } finally {
      this.suspended = false;
    }
  }

  end(): void {
    clearInterval(this.timer);
    this.erase();
    this.counts = undefined;
  }

  private erase(): void {
    if (this.shown) process.stderr.write('\r\x1b[K');
    this.shown = false;
  }

  private draw(): void {
    if (!this.counts || this.suspended) return;
    if (process.stderr.isTTY) {
      process.stderr.write(`\r${this.line(this.counts).slice(0, (process.stderr.columns || 80) - 1)}\x1b[K`);
      this.shown = true;
    } else if (performance.now() - this.lastLineMs >= LINE_PERIOD_MS) {
      this.lastLineMs = performance.now();
      note(this.line(this.counts));
    }
  }

  private line(counts: Counts): string {
    const total = Math.max(counts.total, this.expected);
    const ended = endedCount(counts);
    const filled = total === 0 ? 0 : Math.floor((BAR_WIDTH * ended) / total);
    const parts = [`[${'#'.repeat(filled).padEnd(BAR_WIDTH, '.')}] ${number(ended)}/${number(total)}`];

    const [first] = this.samples;
    const perMs = first ? (ended - first.ended) / (performance.now() - first.atMs) : 0;
    if (perMs > 0) parts.push(formatRate(perMs * 1000), `${formatDuration((total - ended) / perMs)} left`);
    parts.push(`${number(counts.running)} running`);
    if (counts.failed > 0) parts.push(`${number(counts.failed)} failed`);
    return parts.join('  ');
  }
}
