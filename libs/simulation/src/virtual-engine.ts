import type { HeldAttempt, Properties, ReportedOutcome, Timer } from '@gridloom/scheduling';
import type { Clock } from './clock.ts';

export interface EnginePlan {
  name: string;
  slots: number;
  properties: Properties;
  /** A task takes its duration divided by this. */
  speed: number;
  failureRate: number;
}

export interface Job extends HeldAttempt {
  /** At a speed of 1. */
  workMs: number;
  maxTimeMs: number;
  environment: string | undefined;
}

export interface End extends HeldAttempt {
  outcome: ReportedOutcome;
  startedMs: number;
  durationMs: number;
}

interface Lane {
  jobs: Job[];
  running: { startedMs: number; timers: Timer[]; environment: string | undefined } | undefined;
  overrun: boolean;
}

/** As in the real engine. */
const OVERRUN_MS = 200;

export function sameAttempt(a: HeldAttempt, b: HeldAttempt): boolean {
  return a.index === b.index && a.attempt === b.attempt && a.sessionId === b.sessionId;
}

/** Does what a real engine does with its orders, and takes only time. */
export class VirtualEngine {
  readonly cached = new Set<string>();
  /** Hears of each attempt that ends. */
  onEnd: (end: End) => void = () => undefined;
  /** Slot time spent on attempts, whatever became of them. */
  busyMs = 0;
  private readonly lanes: Lane[];
  private readonly idleHosts: string[] = [];
  private hosts = 0;

  constructor(
    readonly plan: EnginePlan,
    private readonly clock: Clock,
    private readonly random: () => number,
    private readonly hostStartMs: number,
  ) {
    this.lanes = Array.from({ length: plan.slots }, () => ({ jobs: [], running: undefined, overrun: false }));
  }

  get held(): Job[] {
    return this.lanes.flatMap(({ jobs }) => jobs);
  }

  assign(slot: number, jobs: Job[]): void {
    const lane = this.lanes[slot];
    if (!lane) throw new Error(`engine ${this.plan.name} has no slot ${slot}`);
    lane.jobs.push(...jobs);
    if (lane.overrun) this.recall(slot);
    this.startNext(lane);
  }

  recall(slot: number): void {
    for (const job of this.lanes[slot]?.jobs.splice(1).reverse() ?? []) this.report(job, 'returned', this.clock.nowMs);
  }

  /** A discarded attempt is not reported. */
  stop(matches: (job: Job) => boolean, discard = false): void {
    for (const lane of this.lanes) {
      const [first, ...spare] = lane.jobs;
      if (!first) continue;
      lane.jobs = [first, ...spare.filter((job) => !matches(job))];
      if (!discard) for (const job of spare.filter(matches).reverse()) this.report(job, 'returned', this.clock.nowMs);
      if (matches(first)) this.finish(lane, discard ? undefined : 'stopped');
    }
  }

  private startNext(lane: Lane): void {
    const [job] = lane.jobs;
    if (!job || lane.running) return;
    const { clock } = this;
    const setupMs = this.takeHost(job.environment);
    const workMs = job.workMs / this.plan.speed;
    const timedOut = job.maxTimeMs > 0 && workMs > job.maxTimeMs;
    const outcome = timedOut || this.random() < this.plan.failureRate ? 'failed' : 'succeeded';
    const totalMs = setupMs + (timedOut ? job.maxTimeMs : workMs);

    const timers = [clock.after(totalMs, () => this.finish(lane, outcome))];
    const overrun = (): void => {
      lane.overrun = true;
      this.recall(this.lanes.indexOf(lane));
    };
    if (totalMs > OVERRUN_MS) timers.push(clock.after(OVERRUN_MS, overrun));
    lane.running = { startedMs: clock.nowMs + setupMs, timers, environment: job.environment };
  }

  /** Returns how long the job waits for a host. */
  private takeHost(environment: string | undefined): number {
    if (environment === undefined) return 0;
    const warm = this.idleHosts.lastIndexOf(environment);
    if (warm >= 0 || this.hosts === this.plan.slots) this.idleHosts.splice(Math.max(warm, 0), 1);
    else this.hosts++;
    return warm >= 0 ? 0 : this.hostStartMs;
  }

  private finish(lane: Lane, outcome: ReportedOutcome | undefined): void {
    const { running } = lane;
    const job = lane.jobs.shift();
    if (!running || !job) return;
    for (const timer of running.timers) this.clock.cancel(timer);
    if (running.environment !== undefined) this.idleHosts.push(running.environment);
    lane.running = undefined;
    lane.overrun = false;
    const startedMs = Math.min(running.startedMs, this.clock.nowMs);
    this.busyMs += this.clock.nowMs - startedMs;
    if (outcome) this.report(job, outcome, startedMs);
    this.startNext(lane);
  }

  private report({ sessionId, index, attempt }: Job, outcome: ReportedOutcome, startedMs: number): void {
    this.onEnd({ sessionId, index, attempt, outcome, startedMs, durationMs: this.clock.nowMs - startedMs });
  }
}
