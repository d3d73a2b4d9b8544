import { LogStream } from '@gridloom/proto';
import type { Job } from '../job.ts';
import { OutputCap } from '../output-cap.ts';
import type { Reports } from '../reports.ts';

const STATUS_LINE = /^\s*(?:GRIDLOOM|ALF|TR)_(?:PROGRESS\s+(\d+(?:\.\d+)?)\s*%|EXIT_STATUS\s+(-?\d{1,9}))\s*$/;
/** No status line is longer, so no more of an unfinished line is kept. */
const LINE_LENGTH = 80;

/** What a process writes for one attempt: capped, and searched for status lines if somebody listens for them. */
export class AttemptOutput {
  private readonly caps = new Map<LogStream, OutputCap>();
  private readonly unfinished = new Map<LogStream, string>();
  private progress = -1;

  constructor(
    private readonly reports: Reports,
    private readonly job: Job,
    private readonly onExitStatus?: (code: number) => void,
  ) {}

  write(stream: LogStream, data: Buffer): void {
    const cap = this.caps.get(stream) ?? new OutputCap((kept) => this.reports.log(this.job, stream, kept));
    this.caps.set(stream, cap);
    cap.write(data);
    if (!this.onExitStatus) return;
    const lines = ((this.unfinished.get(stream) ?? '') + data.toString('latin1')).split('\n');
    this.unfinished.set(stream, lines.pop()?.slice(0, LINE_LENGTH + 1) ?? '');
    for (const line of lines) this.read(line);
  }

  end(): void {
    for (const line of this.unfinished.values()) this.read(line);
    for (const cap of this.caps.values()) cap.end();
  }

  private read(line: string): void {
    const [, percent, code] = (line.length <= LINE_LENGTH && STATUS_LINE.exec(line)) || [];
    if (code !== undefined) this.onExitStatus?.(Number(code));
    if (percent === undefined || Number(percent) <= this.progress) return;
    this.progress = Number(percent);
    this.reports.tell(this.job, { progress: Math.min(this.progress, 100) / 100 });
  }
}
