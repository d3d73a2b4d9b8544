import { firstLine } from '@gridloom/errors';
import { type Result, TaskState } from '@gridloom/proto';
import type { Connection } from '@gridloom/rpc';
import { printLogs } from '../sessions/logs.ts';
import { printable } from '../terminal/output.ts';
import type { Progress } from '../terminal/progress.ts';

/** A run in which everything fails should not bury its own summary. */
const LISTED_FAILURES = 20;

/**
 * Names failed tasks as they fail, and prints each task's output once all before it have ended. So the output is the
 * same as if the tasks had run one by one, and it waits in the grid rather than in memory.
 */
export class RunOutput {
  private readonly endedEarly = new Set<number>();
  private printed = 0;
  private highest = -1;
  private failures = 0;

  constructor(
    private readonly connection: Connection,
    private readonly sessionId: string,
    private readonly progress: Progress,
    private readonly withOutput: boolean,
  ) {}

  async add(results: Result[]): Promise<void> {
    let ended = this.printed;
    for (const { index, state, error } of results) {
      if (state === TaskState.FAILED && ++this.failures <= LISTED_FAILURES)
        this.progress.say(`task ${index} failed: ${printable(firstLine(error))}`);
      this.highest = Math.max(this.highest, index);
      this.endedEarly.add(index);
      while (this.endedEarly.delete(ended)) ended++;
    }
    await this.printUpTo(ended);
  }

  /** In error-wait, some tasks have ended behind others that have not. */
  async finish(): Promise<void> {
    await this.printUpTo(this.highest + 1);
    if (this.failures > LISTED_FAILURES) this.progress.say(`and ${this.failures - LISTED_FAILURES} more tasks failed`);
  }

  private async printUpTo(end: number): Promise<void> {
    const range = { sessionId: this.sessionId, firstIndex: this.printed, lastIndex: end - 1, finalOnly: true };
    if (this.withOutput && end > this.printed) await this.progress.aside(() => printLogs(this.connection, range));
    this.printed = end;
  }
}
