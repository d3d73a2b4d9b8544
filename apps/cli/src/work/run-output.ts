import { firstLine } from '@gridloom/errors';
import { LIMITS, type LogChunk, type Result, TaskState } from '@gridloom/proto';
import { type Connection, taskBatches } from '@gridloom/rpc';
import { logPages, printChunks } from '../sessions/logs.ts';
import { failForCutOutput, StdoutTally } from '../sessions/stdout-tally.ts';
import { printable } from '../terminal/output.ts';
import type { Progress } from '../terminal/progress.ts';

/** A run in which everything fails should not bury its own summary. */
const LISTED_FAILURES = 20;

/** The output of one task, as far as it has been printed. */
interface Printed {
  index: number;
  attempt: number;
  tally: StdoutTally;
}

/**
 * Names failed tasks as they fail, and prints each task's output once all before it have ended. So the output is the
 * same as if the tasks had run one by one, and it waits in the grid rather than in memory.
 */
export class RunOutput {
  private readonly endedEarly = new Set<number>();
  private readonly unsuccessful = new Set<number>();
  /** Where it may be a retry's, whose result is yet to be heard of: the attempt whose output was printed. */
  private readonly printedAttempts = new Map<number, number>();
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
      if (state !== TaskState.SUCCEEDED) this.unsuccessful.add(index);
      this.highest = Math.max(this.highest, index);
      // Somebody has retried it.
      if (index < this.printed) await this.print(index, index);
      else if (index >= ended) this.endedEarly.add(index);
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
    if (end > this.printed) await this.print(this.printed, end - 1);
    this.printed = end;
  }

  private async print(firstIndex: number, lastIndex: number): Promise<void> {
    if (!this.withOutput) return;
    const range = { sessionId: this.sessionId, firstIndex, lastIndex, finalOnly: true };
    const earlier = firstIndex < this.printed ? this.printedAttempts.get(firstIndex) : undefined;
    const doubtful: Printed[] = [];
    let current: Printed | undefined;
    const close = (): void => {
      if (!current) return;
      const { index, attempt, tally } = current;
      if (attempt > 1 || this.unsuccessful.has(index)) this.printedAttempts.set(index, attempt);
      if (tally.isLong || this.unsuccessful.has(index)) doubtful.push(current);
    };
    const count = (chunk: LogChunk): void => {
      const { index, attempt } = chunk;
      if (current?.index !== index) {
        close();
        current = { index, attempt, tally: new StdoutTally() };
        if (index < this.printed)
          this.progress.say(`warning: task ${index} was retried; its new output is out of order`);
      }
      current.tally.add(chunk);
    };
    await this.progress.aside(async () => {
      for await (const chunks of logPages(this.connection, range)) {
        if (earlier !== undefined && chunks[0]?.attempt === earlier) return;
        chunks.forEach(count);
        await printChunks(chunks);
      }
    });
    close();
    while (doubtful.length > 0) await this.check(doubtful.splice(0, LIMITS.pageItems));
  }

  private async check(outputs: Printed[]): Promise<void> {
    const byIndex = new Map(outputs.map((output) => [output.index, output]));
    for await (const tasks of taskBatches(this.connection, {
      sessionId: this.sessionId,
      indexes: [...byIndex.keys()],
    })) {
      for (const task of tasks) {
        const output = byIndex.get(task.index);
        const attempt = task.attempts.find(({ number }) => number === output?.attempt);
        const fault = output?.tally.fault(task, attempt);
        if (fault !== undefined) failForCutOutput(printable(fault), (line) => this.progress.say(line));
      }
    }
  }
}
