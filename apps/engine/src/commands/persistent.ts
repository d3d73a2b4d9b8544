import type { Ending, Job } from '../job.ts';
import type { Run } from '../slot.ts';
import { Outcome, Usage } from '@gridloom/proto';
import { monotonicMs } from '../clock.ts';
import { unlessAborted } from '../waiting.ts';
import { AttemptOutput } from './output.ts';
import { type CommandProcess, exitEnding } from './process.ts';

/** A program that is started once for a session, and is sent its tasks one at a time. If it ends, the next starts it again. */
export class PersistentCommand {
  private process: CommandProcess | undefined;
  private turn: Promise<unknown> = Promise.resolve();

  constructor(private readonly graceMs: number) {}

  async run(run: Run, job: Job, message: string, start: () => Promise<CommandProcess>): Promise<Ending> {
    const earlier = this.turn;
    const mine = unlessAborted(run.signal, earlier).then(() => this.serve(run, job, message, start));
    this.turn = Promise.allSettled([earlier, mine]).then(() => undefined);
    return mine;
  }

  /** The end of its input tells it to exit. */
  async close(): Promise<void> {
    await this.turn;
    const { process } = this;
    process?.closeInput();
    const timer = setTimeout(() => process?.stop(this.graceMs), this.graceMs);
    await process?.ended;
    clearTimeout(timer);
  }

  private async serve(run: Run, job: Job, message: string, start: () => Promise<CommandProcess>): Promise<Ending> {
    const process = this.process ?? (await start());
    if (!this.process) void (this.process = process).ended.then(() => (this.process = undefined));
    const startedMs = monotonicMs();
    run.began(startedMs);
    const stop = (): void => process.stop(this.graceMs);
    run.signal.addEventListener('abort', stop);

    const usage = Usage.create({ pid: process.pid });
    let finish: (ending: Ending) => void = () => undefined;
    // The immediate lets what it has already written to its other stream be read first.
    const output = new AttemptOutput(run.parts.reports, job, (code) => setImmediate(finish, exitEnding(code)));
    process.onOutput = (stream, data) => output.write(stream, data);
    process.write(message.endsWith('\n') ? message : `${message}\n`);
    const ending = await new Promise<Ending>((resolve) => {
      finish = resolve;
      process.onEnd = ({ exitCode, error }) => {
        const cause = error || 'it exited';
        resolve({
          outcome: Outcome.FAILED,
          exitCode,
          error: `${cause}, with no GRIDLOOM_EXIT_STATUS line for this task`,
        });
      };
    });

    run.signal.removeEventListener('abort', stop);
    if (run.signal.aborted) await process.ended;
    process.onOutput = process.onEnd = undefined;
    output.end();
    return { ...ending, usage, durationMs: monotonicMs() - startedMs };
  }
}
