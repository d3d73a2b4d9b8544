import type { LogStream } from '@gridloom/proto';
import type { Job } from '../job.ts';
import { OutputCap } from '../output-cap.ts';
import type { Reports } from '../reports.ts';

/** What a process writes for one attempt, with the middle of a long stream cut. */
export class AttemptOutput {
  private readonly caps = new Map<LogStream, OutputCap>();

  constructor(
    private readonly reports: Reports,
    private readonly job: Job,
  ) {}

  write(stream: LogStream, data: Buffer): void {
    const cap = this.caps.get(stream) ?? new OutputCap((kept) => this.reports.log(this.job, stream, kept));
    this.caps.set(stream, cap);
    cap.write(data);
  }

  end(): void {
    for (const cap of this.caps.values()) cap.end();
  }
}
