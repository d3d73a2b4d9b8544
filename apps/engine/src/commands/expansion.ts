import { messageOf } from '@gridloom/errors';
import { type Command, type Expansion as Scope, LIMITS, LogStream, Outcome } from '@gridloom/proto';
import type { Ending, Job } from '../job.ts';
import type { Run } from '../slot.ts';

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

  async finish({ parts, signal }: Run, job: Job, ending: Ending): Promise<Ending> {
    if (ending.outcome !== Outcome.SUCCEEDED) return ending;
    try {
      if (this.bytes > LIMITS.batchBytes) throw new Error(`it is over the limit of ${LIMITS.batchBytes / 2 ** 20} MiB`);
      const { readExpansion } = await import('@gridloom/formats');
      const warn = (message: string): void =>
        parts.reports.log(job, LogStream.STDERR, Buffer.from(`gridloom: warning: ${message}\n`));
      const expansion = readExpansion(Buffer.concat(this.pieces), this.command, this.scope, warn);
      const { error = '' } =
        expansion.length > 0
          ? await parts.reports.call(job, { subtasks: { batch: 0, inputs: [], expansion } }, signal)
          : {};
      if (error !== '') throw new Error(error);
      return ending;
    } catch (error) {
      return {
        ...ending,
        outcome: Outcome.FAILED,
        error: `its output could not be made into tasks: ${messageOf(error)}`,
      };
    }
  }
}
