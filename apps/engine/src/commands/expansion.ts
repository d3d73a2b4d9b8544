import { messageOf } from '@gridloom/errors';
import { type Command, type Expansion as Scope, LIMITS, LogStream, Outcome } from '@gridloom/proto';
import type { Reports } from '../reports/reports.ts';
import type { Ending, HeldTask } from '../tasks/held-task.ts';

/** Gathers a command's output, and adds the tasks that it describes before the command counts as ended. */
export class Expansion {
  private readonly pieces: Buffer[] = [];
  private bytes = 0;

  constructor(
    private readonly command: Command,
    private readonly scope: Scope,
  ) {}

  write(data: Buffer): void {
    if ((this.bytes += data.length) <= LIMITS.batchBytes) this.pieces.push(data);
  }

  async finish(reports: Reports, task: HeldTask, signal: AbortSignal, ending: Ending): Promise<Ending> {
    if (ending.outcome !== Outcome.SUCCEEDED) return ending;
    try {
      if (this.bytes > LIMITS.batchBytes) throw new Error(`it is over the limit of ${LIMITS.batchBytes / 2 ** 20} MiB`);
      const { readExpansion } = await import('@gridloom/formats');
      const warn = (message: string): void =>
        reports.log(task, LogStream.STDERR, Buffer.from(`gridloom: warning: ${message}\n`));
      const expansion = readExpansion(Buffer.concat(this.pieces), this.command, this.scope, warn);
      const { error = '' } =
        expansion.length > 0
          ? await reports.call(task, { subtasks: { batch: 0, inputs: [], references: [], expansion } }, signal)
          : {};
      if (error !== '') throw new Error(error);
      return ending;
    } catch (error) {
      const cause = `its output could not be made into tasks: ${messageOf(error)}`;
      return { ...ending, outcome: Outcome.FAILED, error: cause };
    }
  }
}
