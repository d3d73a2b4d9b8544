/** One engine and the scheduler, speaking the real protocol over a network that may lose and repeat. */
import * as scheduling from '@gridloom/scheduling';
import type { Clock } from './clock.ts';
import { type End, type Job, sameAttempt, type VirtualEngine } from './virtual-engine.ts';

export interface Network {
  messageMs: number;
  lossRate: number;
  repeatRate: number;
}

export interface Orders {
  assignments: { slot: number; jobs: Job[] }[];
  stops: scheduling.HeldAttempt[];
  recalls: number[];
  syncs: string[];
}

export interface LinkWorld {
  clock: Clock;
  scheduler: scheduling.Scheduler;
  network: Network;
  random: () => number;
  leases: scheduling.EngineLeases;
  /** Runs something as an event of the scheduler, which then plans a round. */
  inScheduler: (event: () => void) => void;
  /** The link is owed an answer after the next round. */
  heardFrom: (link: VirtualLink) => void;
}

/** One direction of one stream. */
class Wire {
  sent = 0;
  readonly received = new scheduling.Sequence();
}

interface Stream {
  up: Wire;
  down: Wire;
  /** Each end's own belief. */
  welcomed: boolean;
  adopted: boolean;
  acknowledged: number;
}

const RECONNECT_MS = 100;
const SYNC_MS = 500;

export class VirtualLink {
  /** The scheduler's engine, while it has one of this name for this process. */
  engine: scheduling.EngineView | undefined;
  /** While it is true, nothing passes either way. */
  cutOff = false;
  private alive = true;
  private stream: Stream | undefined;
  private reports: { number: number; ends: End[] }[] = [];
  private unsent: End[] = [];
  private reported = 0;

  constructor(
    readonly machine: VirtualEngine,
    private readonly world: LinkWorld,
  ) {
    machine.onEnd = (end) => {
      if (this.unsent.push(end) === 1) world.clock.after(0, () => this.flush());
    };
    this.connect();
  }

  /** The process dies. The scheduler learns of it by its lease. */
  kill(): void {
    this.alive = false;
    this.machine.stop(() => true, true);
    this.break();
    this.world.leases.hungUp(this.machine.plan.name);
  }

  /** Call now and then, if messages can be lost: only a later message shows that the last one was. */
  heartbeat(): void {
    if (!this.stream) return;
    if (!this.stream.welcomed || this.cutOff) return this.break();
    this.toScheduler(() => undefined);
    this.toEngine(() => undefined);
  }

  /** Call when the scheduler has given the engine up. */
  expel(): void {
    if (this.engine) this.world.scheduler.apply({ kind: 'engine-removed', engine: this.engine });
    this.engine = undefined;
    this.break();
  }

  /** Call for each round. It returns what to do once the round is committed. */
  prepare({ discards }: scheduling.PlanView, all: Map<scheduling.EngineView, Orders>): (() => void) | undefined {
    const { stream, engine } = this;
    if (!stream?.adopted || !engine) return undefined;
    const [{ acknowledged }, discard, orders] = [stream, discards.get(engine), all.get(engine)];
    return () => {
      if (this.stream !== stream) return;
      if (discard) this.toEngine(() => this.welcome(stream, discard));
      this.toEngine(() => this.obey(acknowledged, orders));
    };
  }

  private connect(): void {
    if (!this.alive || this.stream) return;
    const stream: Stream = {
      up: new Wire(),
      down: new Wire(),
      welcomed: false,
      adopted: false,
      acknowledged: 0,
    };
    this.stream = stream;
    this.flush();
    for (const report of this.reports) report.ends = report.ends.filter(({ outcome }) => outcome !== 'returned');
    const held = [...this.machine.held, ...this.reports.flatMap(({ ends }) => ends)];
    const cached = [...this.machine.cached];

    this.toScheduler(() => {
      const { scheduler } = this.world;
      const { name, slots, properties } = this.machine.plan;
      const spec = { name, slots, properties, cached, draining: this.engine?.draining ?? false };
      if (!this.engine) scheduler.apply({ kind: 'engine-added', spec });
      const engine = (this.engine = scheduler.engines().get(name) as scheduling.EngineView);
      scheduler.apply({ kind: 'engine-connected', engine, spec, held });
      stream.adopted = true;
    });
  }

  private break(): void {
    if (!this.stream) return;
    const { clock, scheduler, inScheduler } = this.world;
    this.stream = undefined;
    inScheduler(() => this.engine && scheduler.apply({ kind: 'engine-disconnected', engine: this.engine }));
    clock.after(RECONNECT_MS, () => this.connect());
  }

  private welcome(stream: Stream, discard: scheduling.HeldAttempt[]): void {
    const isUnwanted = (ref: scheduling.HeldAttempt): boolean => discard.some((other) => sameAttempt(ref, other));
    this.machine.stop(isUnwanted, true);
    this.flush();
    stream.welcomed = true;
    for (const report of this.reports) {
      report.ends = report.ends.filter((end) => !isUnwanted(end));
      this.sendReport(report.number, report.ends);
    }
  }

  private obey(acknowledged: number, orders: Orders | undefined): void {
    const { machine, world } = this;
    this.reports = this.reports.filter(({ number }) => number > acknowledged);
    if (!orders) return;
    for (const { slot, jobs } of orders.assignments) machine.assign(slot, jobs);
    if (orders.stops.length > 0) machine.stop((job) => orders.stops.some((stop) => sameAttempt(job, stop)));
    for (const slot of orders.recalls) machine.recall(slot);
    for (const hash of orders.syncs) {
      world.clock.after(SYNC_MS, () => {
        machine.cached.add(hash);
        if (this.stream?.welcomed)
          this.toScheduler(
            () =>
              this.engine && world.scheduler.apply({ kind: 'blob-cached', engine: this.engine, hash, cached: true }),
          );
      });
    }
  }

  private flush(): void {
    if (this.unsent.length === 0) return;
    const report = { number: ++this.reported, ends: this.unsent };
    this.unsent = [];
    this.reports.push(report);
    if (this.stream?.welcomed) this.sendReport(report.number, report.ends);
  }

  private sendReport(number: number, ends: End[]): void {
    const { stream, world } = this;
    this.toScheduler(() => {
      for (const end of ends) {
        const session = world.scheduler.sessions().get(end.sessionId);
        const attempt = this.engine && world.scheduler.findAttempt(session, this.engine, end.index, end.attempt);
        const report = { outcome: end.outcome, durationMs: end.durationMs, error: '', detail: end };
        if (attempt) world.scheduler.apply({ kind: 'attempt-ended', attempt, report });
      }
      if (stream) stream.acknowledged = number;
    });
  }

  private toScheduler(receive: () => void): void {
    this.transmit(this.stream?.up, () =>
      this.world.inScheduler(() => {
        this.world.leases.renew(this.machine.plan.name);
        this.world.heardFrom(this);
        receive();
      }),
    );
  }

  private toEngine(receive: () => void): void {
    this.transmit(this.stream?.down, receive);
  }

  private transmit(wire: Wire | undefined, receive: () => void): void {
    const { stream } = this;
    const { clock, network, random } = this.world;
    if (!wire) return;
    const number = ++wire.sent;
    const arrive = (): void => {
      if (this.stream !== stream || this.cutOff) return;
      const verdict = wire.received.accept(number);
      if (verdict === 'gap') this.break();
      else if (verdict === 'next') receive();
    };
    if (random() >= network.lossRate) clock.after(network.messageMs, arrive);
    if (random() < network.repeatRate) clock.after(network.messageMs + 200 * random(), arrive);
  }
}
