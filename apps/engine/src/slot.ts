import { messageOf } from '@gridloom/errors';
import { errorText, Outcome } from '@gridloom/proto';
import type { Connection } from '@gridloom/rpc';
import { monotonicMs } from './clock.ts';
import { runCommand } from './commands/command.ts';
import type { StartParts } from './commands/start.ts';
import type { Devices, Gpus } from './gpus.ts';
import { runFunctions } from './hosts/functions.ts';
import type { HostPool } from './hosts/host-pool.ts';
import type { Ending, Job, StopReason } from './job.ts';
import type { Reports } from './reports.ts';
import { whenClockReads } from './stopwatch.ts';
import { unlessAborted } from './waiting.ts';

export interface SlotParts extends StartParts {
  reports: Reports;
  blobs: Connection;
  hosts: HostPool;
  gpus: Gpus;
  /** No task of a host's batch starts later than this. It bounds how long a result, a recall or a stop can be kept waiting. */
  batchMs: number;
}

/** What a command or a batch of functions may do with the slot that runs it. */
export interface Run {
  readonly parts: SlotParts;
  readonly slot: number;
  /** The GPUs that it has, if it takes any. */
  devices: string | undefined;
  /** The slot's jobs. The run has the first, and may claim more. */
  readonly jobs: readonly Job[];
  /** Fires when the first job is to stop and is the only one claimed. */
  readonly signal: AbortSignal;
  /** Says how many of the first jobs may have started, and so cannot be given back. */
  claim(count: number): void;
  /** Says when the first job began to run, which is when its time limit starts; and by what clock, if it has its own. */
  began(atMs: number, readMs?: () => number): void;
  /** Ends the first job. */
  finish(ending: Ending): void;
}

/** Spare tasks were given on the belief that tasks are short. Behind one that runs this long, they go back. */
const OVERRUN_MS = 200;

/** Runs its jobs one after another, and gives back those that have not started when asked. */
export class Slot {
  jobs: Job[] = [];
  private claimed = 0;
  private recalled = false;
  private overrun = false;
  private stopper = new AbortController();
  private forgetTimeLimit: (() => void) | undefined;
  private pumping: Promise<void> | undefined;
  private lastDevices: string | undefined;

  constructor(
    private readonly number: number,
    private readonly parts: SlotParts,
  ) {}

  async idle(): Promise<void> {
    await this.pumping;
  }

  add(jobs: Job[]): void {
    for (const job of jobs) this.jobs.push(job);
    // Behind a discarded job they are not spare: the scheduler takes the slot for free, and it soon will be.
    if (this.overrun && this.jobs[0]?.stop !== 'discarded') this.recall();
    this.pumping ??= this.pump();
  }

  recall(): void {
    this.recalled = this.jobs.length > 1;
    this.settle();
  }

  stop(matches: (job: Job) => boolean, reason: StopReason): void {
    const stopping = this.jobs.filter((job) => job.stop !== 'discarded' && matches(job));
    for (const job of stopping) job.stop = reason === 'discarded' ? reason : (job.stop ?? reason);
    if (stopping.length > 0) this.settle();
  }

  /** Last first, since the scheduler puts each at the front of its queue. */
  giveBack(jobs: Job[]): void {
    for (const job of jobs.reverse()) this.report(job, { outcome: Outcome.RETURNED });
  }

  /** Does what recalls and stops have asked, as soon as it is certain which jobs have started. */
  private settle(): void {
    if (this.claimed > 1) return;
    const unstarted = this.jobs.slice(this.claimed);
    const leaves = (job: Job): boolean => this.recalled || job.stop !== undefined;
    if (unstarted.some(leaves)) {
      this.jobs = [...this.jobs.slice(0, this.claimed), ...unstarted.filter((job) => !leaves(job))];
      this.giveBack(unstarted.filter(leaves));
    }
    this.recalled = false;
    if (this.claimed === 1 && this.jobs[0]?.stop) this.stopper.abort();
  }

  private async pump(): Promise<void> {
    for (let job = this.jobs[0]; job; job = this.jobs[0]) {
      if (this.stopper.signal.aborted) this.stopper = new AbortController();
      this.claimed = 1;
      const overrunTimer = setTimeout(() => {
        this.overrun = true;
        if (this.jobs[0]?.stop !== 'discarded') this.recall();
      }, OVERRUN_MS);

      const run = this.createRun();
      let devices: Devices | undefined;
      try {
        if (job.visit.starting) await unlessAborted(run.signal, job.visit.starting);
        if (job.gpus > 0) {
          devices = await this.parts.gpus.take(job, this.lastDevices, run.signal);
          run.devices = this.lastDevices = devices.ids;
        }
        await (job.command ? runCommand(run, job, job.command) : runFunctions(run, job));
      } catch (error) {
        if (this.jobs[0] === job) run.finish({ outcome: Outcome.FAILED, error: messageOf(error) });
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
    const currentJobs = (): Job[] => this.jobs;
    return {
      parts: this.parts,
      slot: this.number,
      devices: undefined,
      get jobs() {
        return currentJobs();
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
        this.report(this.jobs.shift() as Job, ending);
      },
    };
  }

  private limitTime(beganMs: number, readMs: () => number): void {
    const job = this.jobs[0];
    if (!job || job.maxTimeMs === 0) return;
    const timeOut = (): void => this.stop((other) => other === job, 'timed-out');
    this.forgetTimeLimit = whenClockReads(readMs, beganMs + job.maxTimeMs, timeOut);
  }

  private report(job: Job, ending: Ending): void {
    if (job.stop === 'discarded') return this.parts.reports.forget(job);
    const { value, exitCode, usage, final = false, endedMs = monotonicMs(), durationMs = 0 } = ending;
    let { outcome, error = '' } = ending;
    if (job.stop === 'timed-out')
      [outcome, error] = [
        Outcome.FAILED,
        `it ran for longer than ${job.command?.maxTime ? 'maxTime' : 'taskMaxTime'} (${job.maxTimeMs}ms)`,
      ];
    // A task that was asked to stop and ends early has not done its work, even if it says that all is well.
    else if (job.stop && outcome !== Outcome.RETURNED && this.stopper.signal.aborted)
      [outcome, error] = [Outcome.STOPPED, ''];
    const { index, attempt } = job;
    this.parts.reports.end(
      job,
      {
        index,
        attempt,
        outcome,
        value,
        error: error && errorText(error),
        exitCode,
        endedMs,
        durationMs,
        final,
        usage,
        thrown: error === ending.error ? ending.thrown : undefined,
      },
      this.jobs.length * durationMs,
    );
  }
}
