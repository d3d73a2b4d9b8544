import { Counter, Gauge, Histogram, type Registry } from 'prom-client';
import type { Queues } from '@gridloom/queues';
import type { PlanView, TaskView } from '@gridloom/scheduling';
import { within } from '@gridloom/service';
import { BulkHistogram, STEP_SECONDS, TASK_SECONDS } from '@gridloom/telemetry';
import type { Identity } from '../identity.ts';
import type { LeaseKeeper } from '../lease-keeper.ts';
import { POOL_GAUGES } from './pool-gauges.ts';

const DEPTH_TIMEOUT_MS = 1000;

/** A pool's figures come from the broker that schedules it, so sum or take the maximum over brokers. */
export class BrokerMetrics {
  readonly submitted: Counter;
  private readonly results: Counter<'pool' | 'state'>;
  private readonly attempts: Counter<'pool' | 'outcome'>;
  private readonly decisions: Record<'retries' | 'copies' | 'preemptions', Counter<'pool'>>;
  private readonly waits: BulkHistogram;
  private readonly runs: BulkHistogram;
  private readonly steps: Record<'round' | 'commit', Histogram<'pool'>>;

  constructor(registry: Registry, keeper: LeaseKeeper, queues: Queues, identity: Identity) {
    const registers = [registry];
    const counter = <Label extends string>(name: string, help: string, labelNames: Label[]): Counter<Label> =>
      new Counter({ name: `gridloom_${name}_total`, help, labelNames, registers });
    const step = (name: string, help: string): Histogram<'pool'> =>
      new Histogram({ name: `gridloom_${name}_seconds`, help, labelNames: ['pool'], buckets: STEP_SECONDS, registers });

    this.submitted = counter('tasks_submitted', 'Tasks stored by this gateway.', []);
    this.results = counter('tasks_ended', 'Tasks that got their result.', ['pool', 'state']);
    this.attempts = counter('attempts_ended', 'Attempts that ended.', ['pool', 'outcome']);
    this.decisions = {
      retries: counter('retries', 'Failed tasks that were queued again.', ['pool']),
      copies: counter('redundant_attempts', 'Attempts started beside one that ran too long.', ['pool']),
      preemptions: counter('preemptions', 'Slots taken from one session for another.', ['pool']),
    };
    this.waits = new BulkHistogram(
      registry,
      'gridloom_task_wait_seconds',
      "Time from a task's submission to its first assignment.",
      TASK_SECONDS,
    );
    this.runs = new BulkHistogram(
      registry,
      'gridloom_task_run_seconds',
      'Run time of the attempts that gave results.',
      TASK_SECONDS,
    );
    this.steps = {
      round: step('round', 'Time to plan a round.'),
      commit: step('commit', "Time to commit a round's decisions."),
    };

    for (const { name, help, labels = [], read } of POOL_GAUGES) {
      new Gauge({
        name: `gridloom_${name}`,
        help,
        labelNames: ['pool', ...labels],
        registers,
        collect() {
          this.reset();
          for (const [pool, { state }] of keeper.schedulers) {
            if (state) read(state, (value, more) => this.inc({ pool, ...more }, value));
          }
        },
      });
    }

    new Gauge({
      name: 'gridloom_connected_engines',
      help: 'Engines whose streams this gateway holds.',
      registers,
      collect() {
        this.set(identity.engines);
      },
    });
    new Gauge({
      name: 'gridloom_queue_jobs',
      help: 'Jobs that wait in the queues that this broker reads.',
      labelNames: ['queue'],
      registers,
      async collect() {
        this.reset();
        const count = async (queue: string, depth: Promise<number>): Promise<void> =>
          this.inc({ queue }, await within(DEPTH_TIMEOUT_MS, depth));
        const events = [...keeper.schedulers.keys()].map((pool) => count('events', queues.events.depth(pool)));
        // While the queues are down the other metrics matter most, so this one is left out rather than fail the scrape.
        await Promise.allSettled([count('dispatch', queues.dispatches.depth(identity.id)), ...events]);
      },
    });
  }

  /** Call once the plan is committed. */
  countPlan(
    pool: string,
    plan: PlanView,
    seconds: Record<'round' | 'commit', number>,
    waitedMs: (task: TaskView) => number,
  ): void {
    const [observeWait, observeRun] = [this.waits.observerFor(pool), this.runs.observerFor(pool)];
    for (const { task, number } of plan.assignments)
      if (number === 1 && !task.particulars.returned) observeWait(waitedMs(task) / 1000);
    this.steps.round.observe({ pool }, seconds.round);
    this.steps.commit.observe({ pool }, seconds.commit);
    for (const kind of ['retries', 'copies', 'preemptions'] as const) this.decisions[kind].inc({ pool }, plan[kind]);
    for (const { outcome } of plan.endedAttempts) this.attempts.inc({ pool, outcome });

    const tasks = { succeeded: 0, failed: 0, cancelled: 0, skipped: 0 };
    const attempts = { ...tasks };
    for (const { state, attempt, report } of plan.results) {
      if (report) observeRun(report.durationMs / 1000);
      tasks[state]++;
      if (attempt) attempts[state]++;
    }
    for (const [state, count] of Object.entries(tasks)) this.results.inc({ pool, state }, count);
    for (const outcome of ['succeeded', 'failed'] as const) this.attempts.inc({ pool, outcome }, attempts[outcome]);
  }
}
