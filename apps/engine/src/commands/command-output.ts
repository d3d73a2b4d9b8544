import { LIMITS, LogStream, Outcome } from '@gridloom/proto';
import { AttemptOutput } from '../reports/attempt-output.ts';
import type { Reports } from '../reports/reports.ts';
import type { Stopwatch } from '../system/clock.ts';
import type { Ending, HeldTask } from '../tasks/held-task.ts';

const STATUS_LINE = /^\s*(?:GRIDLOOM|ALF|TR)_(?:PROGRESS\s+(\d+(?:\.\d+)?)\s*%|EXIT_STATUS\s+(-?\d{1,9}))\s*$/;
const EXPAND_CHUNK = /^\s*TR_EXPAND_CHUNK\b/;
const NO_EXPAND_CHUNK = 'TR_EXPAND_CHUNK is not supported; print the tasks from a command with -expand 1';
/** No status line is longer, so no more of an unfinished line is kept. */
const LINE_LENGTH = 80;

/** What a command writes for one attempt: stdout kept whole, and both streams searched for status lines if somebody listens for them. */
export class CommandOutput {
  readonly sizes = { stdoutBytes: 0, stderrBytes: 0 };
  private readonly mostBytes: number;
  private readonly stderr: AttemptOutput;
  private readonly unfinished = new Map<LogStream, string>();
  private progress = -1;
  private refusal: string | undefined;

  constructor(
    private readonly reports: Reports,
    private readonly task: HeldTask,
    private readonly stopwatch: Stopwatch,
    private readonly onExitStatus?: (code: number) => void,
  ) {
    this.stderr = new AttemptOutput(reports, task);
    this.mostBytes = task.session.options.maxOutput || LIMITS.outputBytes;
  }

  /** If it returns a promise, the process is to be held back until that resolves. */
  write(stream: LogStream, data: Buffer): Promise<void> | undefined {
    if (this.onExitStatus) this.search(stream, data);
    if (stream === LogStream.STDERR) {
      this.sizes.stderrBytes += data.length;
      this.stderr.write(stream, data);
      return undefined;
    }
    const kept = data.subarray(0, Math.max(0, this.mostBytes - this.sizes.stdoutBytes));
    this.sizes.stdoutBytes += data.length;
    if (kept.length === 0 || this.task.stop === 'discarded') return undefined;
    this.reports.log(this.task, stream, kept);
    // A command with little to say goes on through an outage, whatever the others have written.
    return this.sizes.stdoutBytes > LIMITS.logHeadBytes ? this.reports.room(this.stopwatch) : undefined;
  }

  end(): void {
    for (const line of this.unfinished.values()) this.read(line);
    this.stderr.end();
    if (this.excess) this.reports.log(this.task, LogStream.STDERR, Buffer.from(`[gridloom: ${this.excess}]\n`));
  }

  /** An attempt of whose output something is lost has failed, and another would fare no better. */
  judge(ending: Ending): Ending {
    const error = this.excess ? `${this.excess}; redirect it to a file, or raise the limit` : this.refusal;
    if (error === undefined || ending.outcome !== Outcome.SUCCEEDED) return ending;
    return { ...ending, outcome: Outcome.FAILED, final: true, error };
  }

  private get excess(): string | undefined {
    const { stdoutBytes } = this.sizes;
    if (stdoutBytes <= this.mostBytes) return undefined;
    return `its stdout of ${stdoutBytes} bytes was cut at the session's maxOutput, ${this.mostBytes} bytes`;
  }

  private search(stream: LogStream, data: Buffer): void {
    const lines = ((this.unfinished.get(stream) ?? '') + data.toString('latin1')).split('\n');
    this.unfinished.set(stream, lines.pop()?.slice(0, LINE_LENGTH + 1) ?? '');
    for (const line of lines) if (line.includes('_')) this.read(line);
  }

  private read(line: string): void {
    if (EXPAND_CHUNK.test(line)) this.refusal = NO_EXPAND_CHUNK;
    const [, percent, code] = (line.length <= LINE_LENGTH && STATUS_LINE.exec(line)) || [];
    if (code !== undefined) this.onExitStatus?.(Number(code));
    if (percent === undefined || Number(percent) <= this.progress) return;
    this.progress = Number(percent);
    this.reports.tell(this.task, { progress: Math.min(this.progress, 100) / 100 });
  }
}
