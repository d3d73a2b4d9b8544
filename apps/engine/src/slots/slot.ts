import { messageOf } from '@gridloom/errors';
import { errorText, Outcome, type Subtasks } from '@gridloom/proto';
import { runCommand } from '../commands/run-command.ts';
import { commandsOf } from '../commands/session-commands.ts';
import type { CommandParts } from '../commands/start.ts';
import { type FunctionParts, runFunctions } from '../functions/run-functions.ts';
import { unlessAborted } from '../system/abort.ts';
import { monotonicMs, whenClockReads } from '../system/clock.ts';
import type { Ending, HeldTask, Run, StopReason } from '../tasks/held-task.ts';
import type { Devices, Gpus } from './gpus.ts';
import type { ResultUploads } from './result-uploads.ts';
import { WaitingEnds } from './waiting-ends.ts';

export interface SlotParts extends CommandParts, FunctionParts {
  gpus: Gpus;
  uploads: ResultUploads;
}

/** Spare tasks were given on the belief that tasks are short. Behind one that runs this long, they go back. */
const OVERRUN_MS = 200;
/** The weight of the last task in the mean by which a slot judges how much work it has in hand. */
const RECENCY = 1 / 8;
const NO_SUBTASKS: Subtasks[] = [];

/** Runs its tasks one after another, and gives back those that have not started when asked. */
export class Slot {
  tasks: HeldTask[] = [];
  readonly ends: WaitingEnds;
  private claimed = 0;
  /** Of its recent tasks, with all that it takes to start them; and when it turned to the present one. */
  private meanMs = 0;
  private sinceMs = 0;
  private recalled = false;
  private overrun = false;
  private stopper = new AbortController();
  private forgetTimeLimit: (() => void) | undefined;
  private pumping: Promise<void> | undefined;
  private lastDevices: string | undefined;

  constructor(
    private readonly number: number,
    private readonly parts: SlotParts,
  ) {
    this.ends = new WaitingEnds(parts);
  }

  async idle(): Promise<void> {
    await this.pumping;
    await this.ends.sent();
  }

  add(tasks: HeldTask[]): void {
    for (const task of tasks) this.tasks.push(task);
    // Behind a discarded task they are not spare: the scheduler takes the slot for free, and it soon will be.
    if (this.overrun && this.tasks[0]?.stop !== 'discarded') this.recall();
    if (this.pumping) this.parts.inputs.fetchAhead(this.tasks);
    this.pumping ??= this.pump();
  }

  recall(): void {
    this.recalled = this.tasks.length > 1;
    this.settle();
  }

  stop(matches: (task: HeldTask) => boolean, reason: StopReason): void {
    const stopping = this.tasks.filter((task) => task.stop !== 'discarded' && matches(task));
    for (const task of stopping) task.stop = reason === 'discarded' ? reason : (task.stop ?? reason);
    if (stopping.length > 0) this.settle();
    this.ends.stop(matches, reason);
  }

  /** Last first, since the scheduler puts each at the front of its queue. */
  giveBack(tasks: HeldTask[]): void {
    for (const task of tasks.reverse()) this.report(task, { outcome: Outcome.RETURNED });
  }

  /** Does what recalls and stops have asked, as soon as it is certain which tasks have started. */
  private settle(): void {
    if (this.claimed > 1) return;
    const unstarted = this.tasks.slice(this.claimed);
    const leaves = (task: HeldTask): boolean => this.recalled || task.stop !== undefined;
    if (unstarted.some(leaves)) {
      this.tasks = [...this.tasks.slice(0, this.claimed), ...unstarted.filter((task) => !leaves(task))];
      this.giveBack(unstarted.filter(leaves));
    }
    this.recalled = false;
    if (this.claimed === 1 && this.tasks[0]?.stop) this.stopper.abort();
  }

  private async pump(): Promise<void> {
    for (let task = this.tasks[0]; task; task = this.tasks[0]) {
      if (this.stopper.signal.aborted) this.stopper = new AbortController();
      this.claimed = 1;
      this.sinceMs = monotonicMs();
      const overrunTimer = setTimeout(() => {
        this.overrun = true;
        if (this.tasks[0]?.stop !== 'discarded') this.recall();
      }, OVERRUN_MS);

      this.parts.inputs.fetchAhead(this.tasks);
      const run = this.createRun();
      let devices: Devices | undefined;
      try {
        const { starting } = commandsOf(task.session);
        if (starting) await unlessAborted(run.signal, starting);
        if (this.ends.isFull) await unlessAborted(run.signal, this.ends.sent());
        if (task.gpus > 0) {
          devices = await this.parts.gpus.take(task, this.lastDevices, run.signal);
          run.devices = this.lastDevices = devices.ids;
        }
        await (task.command ? runCommand(this.parts, run, task, task.command) : runFunctions(this.parts, run, task));
      } catch (error) {
        if (this.tasks[0] === task) run.finish({ outcome: Outcome.FAILED, error: messageOf(error) });
      }

      devices?.release();
      clearTimeout(overrunTimer);
      this.overrun = false;
      this.claimed = 0;
      this.settle();
    }
    this.pumping = undefined;
  }

  private createRun(): Run {
    const currentTasks = (): HeldTask[] => this.tasks;
    return {
      slot: this.number,
      devices: undefined,
      get tasks() {
        return currentTasks();
      },
      signal: this.stopper.signal,
      claim: (count) => {
        this.claimed = count;
        this.settle();
      },
      began: (atMs, readMs = monotonicMs) => this.limitTime(atMs, readMs),
      finish: (ending) => {
        this.forgetTimeLimit?.();
        this.claimed = Math.max(0, this.claimed - 1);
        this.report(this.tasks.shift() as HeldTask, ending);
      },
    };
  }

  private limitTime(beganMs: number, readMs: () => number): void {
    const task = this.tasks[0];
    if (!task || task.maxTimeMs === 0) return;
    const timeOut = (): void => this.stop((other) => other === task, 'timed-out');
    this.forgetTimeLimit = whenClockReads(readMs, beganMs + task.maxTimeMs, timeOut);
  }

  private report(task: HeldTask, ending: Ending): void {
    if (task.stop === 'discarded') {
      ending.spooled?.release();
      return this.parts.reports.forget(task);
    }
    const { value, exitCode, usage, final = false, endedMs = monotonicMs(), durationMs = 0 } = ending;
    let { outcome, error = '' } = ending;
    const limit = task.command?.maxTime ? 'maxTime' : 'taskMaxTime';
    if (task.stop === 'timed-out')
      [outcome, error] = [Outcome.FAILED, `it ran for longer than ${limit} (${task.maxTimeMs}ms)`];
    // A task that was asked to stop and ends early has not done its work, even if it says that all is well.
    else if (task.stop && outcome !== Outcome.RETURNED && this.stopper.signal.aborted)
      [outcome, error] = [Outcome.STOPPED, ''];
    const { index, attempt } = task;
    const { thrown, raised = false } = error === ending.error ? ending : {};
    error &&= errorText(error);
    const { subtasks = NO_SUBTASKS, handedTo, resultMissing = false, unfit } = ending;
    const end = {
      index,
      attempt,
      outcome,
      value,
      error,
      exitCode,
      endedMs,
      durationMs,
      final,
      usage,
      thrown,
      subtasks,
      handedTo,
      resultMissing,
      raised,
      unfit,
    };
    if (outcome !== Outcome.RETURNED) {
      this.meanMs += (endedMs - this.sinceMs - this.meanMs) * RECENCY;
      this.sinceMs = endedMs;
    }
    this.ends.add(task, end, this.tasks.length * this.meanMs, ending.spooled);
  }
}
