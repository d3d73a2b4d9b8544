import type { LogStream } from '@gridloom/proto';
import type { HeldTask } from '../tasks/held-task.ts';
import { OutputCap } from './output-cap.ts';
import type { Reports } from './reports.ts';

/** What a process writes for one attempt, with the middle of a long stream cut. */
export class AttemptOutput {
  private readonly caps = new Map<LogStream, OutputCap>();

  constructor(
    private readonly reports: Reports,
    private readonly task: HeldTask,
  ) {}

  write(stream: LogStream, data: Buffer): void {
    const cap = this.caps.get(stream) ?? new OutputCap((kept) => this.reports.log(this.task, stream, kept));
    this.caps.set(stream, cap);
    cap.write(data);
  }

  end(): void {
    for (const cap of this.caps.values()) cap.end();
  }
}
