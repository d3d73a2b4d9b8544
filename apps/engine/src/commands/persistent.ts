import { Outcome, Usage } from '@gridloom/proto';
import type { Reports } from '../reports/reports.ts';
import { onAbort, unlessAborted } from '../system/abort.ts';
import { monotonicMs, Stopwatch } from '../system/clock.ts';
import type { Ending, HeldTask, Run } from '../tasks/held-task.ts';
import { CommandOutput } from './command-output.ts';
import type { FreshFolder } from './folders/fresh-folder.ts';
import { type CommandProcess, exitEnding, type ProcessParts } from './process/command-process.ts';
import { unstartedEnding } from './process/unstarted.ts';

type Start = (watchers: Pick<ProcessParts, 'sink' | 'stopwatch'>) => Promise<CommandProcess>;

/** A program that is started once for a session, and is sent its tasks one at a time. If it ends, the next starts it again. */
export class PersistentCommand {
  private process: CommandProcess | undefined;
  private turn: Promise<unknown> = Promise.resolve();
  private readonly stopwatch = new Stopwatch();
  /** Of the task that it serves. */
  private output: CommandOutput | undefined;
  private finish: ((ending: Ending) => void) | undefined;

  constructor(
    private readonly reports: Reports,
    private readonly graceMs: number,
    /** Where it runs, if not where it says. */
    readonly folder: FreshFolder | undefined,
  ) {}

  async run(run: Run, task: HeldTask, message: string, start: Start): Promise<Ending> {
    const earlier = this.turn;
    const mine = unlessAborted(run.signal, earlier)
      .then(() => this.serve(run, task, message, start))
      .catch(unstartedEnding)
      .then((ending) => this.folder?.conclude(ending) ?? ending);
    this.turn = Promise.allSettled([earlier, mine]).then(() => undefined);
    return mine;
  }

  /** The end of its input tells it to exit. */
  async close(): Promise<void> {
    await this.turn;
    const { process } = this;
    process?.feed();
    const timer = setTimeout(() => process?.stop(), this.graceMs);
    await process?.ended;
    clearTimeout(timer);
    await this.folder?.remove();
  }

  private async living(start: Start, signal: AbortSignal): Promise<CommandProcess> {
    if (this.process?.exited === false) return this.process;
    if (this.process) await unlessAborted(signal, this.process.ended);
    const { stopwatch } = this;
    stopwatch.excuse('paused', false);
    this.process = await start({ stopwatch, sink: (stream, data) => this.output?.write(stream, data) });
    void this.process.ended.then(({ exitCode, error }) => {
      const cause = `${error || 'it exited'}, with no GRIDLOOM_EXIT_STATUS line for this task`;
      // After a last line that has just been read.
      setImmediate(this.finish ?? (() => undefined), { outcome: Outcome.FAILED, exitCode, error: cause });
    });
    return this.process;
  }

  private async serve(run: Run, task: HeldTask, message: string, start: Start): Promise<Ending> {
    const process = await this.living(start, run.signal);
    const { stopwatch } = this;
    const startedMs = monotonicMs();
    const forgetSignal = onAbort(run.signal, () => process.stop());
    run.began(stopwatch.ms, () => stopwatch.ms);

    // The immediate lets what it has already written to a socket be read first.
    const output = new CommandOutput(this.reports, task, stopwatch, (code) => {
      if (this.finish) setImmediate(this.finish, exitEnding(code));
    });
    this.output = output;
    process.write(message.endsWith('\n') ? message : `${message}\n`);
    const ending = await new Promise<Ending>((resolve) => (this.finish = resolve));

    forgetSignal();
    if (run.signal.aborted) await process.ended;
    // Its status may have come by stderr, ahead of the last of its stdout.
    process.flush();
    this.output = this.finish = undefined;
    output.end();
    const usage = Usage.create({ pid: process.pid, ...output.sizes });
    return output.judge({ ...ending, usage, durationMs: monotonicMs() - startedMs });
  }
}
