import * as scheduling from '@gridloom/scheduling';
import { Clock } from './clock.ts';
import { seededRandom } from './random.ts';
import { type SessionPlan, Submission } from './submissions.ts';
import { type EnginePlan, VirtualEngine } from './virtual-engine.ts';
import { type LinkWorld, type Network, type Orders, VirtualLink } from './virtual-link.ts';

export interface Overheads {
  /** One way, between an engine and the scheduler. */
  messageMs: number;
  commitMs: number;
  hostStartMs: number;
}

const HEARTBEAT_MS = 2000;
const TICK_MS = 1000;

export class Simulation {
  readonly clock = new Clock();
  readonly scheduler: scheduling.Scheduler;
  readonly network: Network;
  /** By engine name and by session id. */
  readonly links = new Map<string, VirtualLink>();
  readonly submissions = new Map<string, Submission>();
  /** Hears of each round as soon as it is planned. */
  onRound: (plan: scheduling.PlanView) => void = () => undefined;

  private readonly random: () => number;
  private readonly world: LinkWorld;
  private readonly leases = new scheduling.EngineLeases();
  private readonly heard = new Set<VirtualLink>();
  private readonly toLoad = new Set<Submission>();
  private state: 'idle' | 'due' | 'committing' | 'committing-and-due' = 'idle';
  private alarmMs = Infinity;
  private beating = false;

  constructor(
    settings: scheduling.PoolSettings,
    private readonly overheads: Overheads,
    seed: number,
  ) {
    this.scheduler = new scheduling.Scheduler(settings);
    this.random = seededRandom(seed);
    this.network = { messageMs: overheads.messageMs, lossRate: 0, repeatRate: 0 };
    const { clock, scheduler, network, random, leases } = this;
    this.world = {
      clock,
      scheduler,
      network,
      random,
      leases,
      inScheduler: (event) => this.act(event),
      heardFrom: (link) => this.heard.add(link),
    };
  }

  /** Changes the pool now, as an event of the scheduler. */
  act(event: () => void): void {
    this.scheduler.apply({ kind: 'time-passed' }, this.clock.nowMs);
    event();
    this.askForRound();
  }

  addEngine(plan: EnginePlan): VirtualLink {
    this.removeEngine(plan.name);
    const link = new VirtualLink(
      new VirtualEngine(plan, this.clock, this.random, this.overheads.hostStartMs),
      this.world,
    );
    this.links.set(plan.name, link);
    return link;
  }

  /** The engine dies, and the scheduler knows at once. */
  removeEngine(name: string): void {
    const link = this.links.get(name);
    link?.kill();
    if (link) this.act(() => link.expel());
  }

  submit(plan: SessionPlan): Submission {
    this.scheduler.apply({ kind: 'time-passed' }, this.clock.nowMs);
    const submission = new Submission(this.scheduler, plan, this.submissions.size + 1, this.clock.nowMs);
    this.submissions.set(plan.spec.id, submission);
    this.toLoad.add(submission);
    this.askForRound();
    return submission;
  }

  /** Turns on heartbeats and leases. Only faults need them, and without them idle days cost nothing to simulate. */
  expectFaults(): void {
    this.beating = true;
    this.every(HEARTBEAT_MS, () => this.links.forEach((link) => link.heartbeat()));
    this.every(TICK_MS, () => {
      for (const name of this.leases.elapse(TICK_MS)) this.act(() => this.links.get(name)?.expel());
    });
  }

  /** Runs until nothing more can happen, or until a time. */
  run(untilMs = Infinity): void {
    while (this.clock.nowMs < untilMs && this.expectsMore() && this.clock.step());
  }

  private expectsMore(): boolean {
    if (this.clock.pending > 0) return true;
    const open = [...this.scheduler.sessions().values()];
    if (open.length === 0) return false;
    const quarantined = [...this.links.keys()].some((name) => this.scheduler.standingOf(name) === 'quarantined');
    return this.beating || quarantined || open.some(({ allQueues }) => allQueues.some(({ held }) => held > 0));
  }

  private every(periodMs: number, run: () => void): void {
    this.clock.poll(this.clock.nowMs + periodMs, () => {
      run();
      this.every(periodMs, run);
    });
  }

  private askForRound(): void {
    if (this.state === 'committing') this.state = 'committing-and-due';
    if (this.state !== 'idle') return;
    this.state = 'due';
    this.clock.after(0, () => this.round());
  }

  private round(): void {
    const { scheduler, clock } = this;
    scheduler.apply({ kind: 'time-passed' }, clock.nowMs);
    for (const session of scheduler.changedSessions()) this.toLoad.add(this.submissionOf(session));
    for (const submission of this.toLoad) submission.load();
    this.toLoad.clear();

    const plan = scheduler.plan(clock.nowMs, this.random);
    this.onRound(plan);
    const orders = this.ordersFor(plan);
    for (const { name } of orders.keys()) this.heard.add(this.links.get(name) as VirtualLink);
    const sends = [...this.heard].flatMap((link) => link.prepare(plan, orders) ?? []);
    this.heard.clear();

    let again = plan.more;
    const commitMs = plan.changedSessions.size + plan.changedEngines.size > 0 ? this.overheads.commitMs : 0;
    for (const session of plan.changedSessions) {
      const submission = this.submissionOf(session);
      if (session.ended) submission.endedMs ??= clock.nowMs + commitMs;
      else if (submission.load()) again = true;
    }

    this.state = again ? 'committing-and-due' : 'committing';
    clock.after(commitMs, () => {
      for (const send of sends) send();
      const due = this.state === 'committing-and-due';
      this.state = 'idle';
      if (due) this.askForRound();
      else this.setAlarm();
    });
  }

  private setAlarm(): void {
    const atMs = this.scheduler.nextWakeMs();
    if (atMs === undefined || atMs >= this.alarmMs) return;
    this.alarmMs = atMs;
    this.clock.poll(atMs, () => {
      if (this.alarmMs === atMs) this.alarmMs = Infinity;
      this.askForRound();
    });
  }

  private submissionOf({ spec }: scheduling.SessionView): Submission {
    return this.submissions.get(spec.id) as Submission;
  }

  private ordersFor(plan: scheduling.PlanView): Map<scheduling.EngineView, Orders> {
    const all = new Map<scheduling.EngineView, Orders>();
    const ordersOf = (engine: scheduling.EngineView): Orders => {
      const orders = all.get(engine) ?? { assignments: [], stops: [], recalls: [], syncs: [] };
      all.set(engine, orders);
      return orders;
    };
    for (const [slot, attempts] of scheduling.runsBySlot(plan.assignments)) {
      const { session, shape } = slot.queue;
      const submission = this.submissionOf(session);
      const common = {
        sessionId: session.spec.id,
        environment: shape.kind === 'function' ? session.spec.environment?.id : undefined,
        maxTimeMs: scheduling.timeLimitMs(session),
      };
      const jobs = attempts.map(({ task, number }) => ({
        ...common,
        index: task.index,
        attempt: number,
        workMs: submission.workMs(task),
      }));
      ordersOf(slot.engine).assignments.push({ slot: slot.number, jobs });
    }
    for (const { slot, task, number } of plan.stops) {
      ordersOf(slot.engine).stops.push({ sessionId: task.queue.session.spec.id, index: task.index, attempt: number });
    }
    for (const { engine, number } of plan.recalls) ordersOf(engine).recalls.push(number);
    for (const { engine, hash } of plan.syncs) ordersOf(engine).syncs.push(hash);
    return all;
  }
}
