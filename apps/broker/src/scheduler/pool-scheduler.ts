/**
 * One pool's scheduler, for one epoch of its lease.
 *
 * It does one thing at a time: take in events, read what it lacks, plan a round, commit it, send it. Whatever arrives
 * meanwhile waits and goes into the next round together, so batches grow with load and nothing waits for a timer.
 * It never mends an error: it stops, and a new one starts from what Postgres has.
 */
import { poolSettingsFrom } from '@gridloom/admission';
import type { Event } from '@gridloom/proto';
import type { Consumer } from '@gridloom/queues';
import { Scheduler } from '@gridloom/scheduling';
import { commit, type Database, type Lease, type StoredSlot } from '@gridloom/store';
import type { Log } from '@gridloom/telemetry';
import { LeasedScheduler } from '../lease-keeper.ts';
import type { BrokerMetrics } from '../metrics/broker-metrics.ts';
import type { Relay } from '../relay.ts';
import type { Traces } from '../traces.ts';
import { AttemptUpdates } from './attempts/attempt-updates.ts';
import { EngineLinks } from './engines/engine-links.ts';
import { EngineRegistry } from './engines/engine-registry.ts';
import { OutgoingOrders } from './engines/outgoing-orders.ts';
import { SessionNotifier } from './engines/session-notifier.ts';
import { recover } from './recovery.ts';
import { Requests } from './requests/requests.ts';
import { rowsFor } from './results/commit-rows.ts';
import { Handovers } from './results/handovers.ts';
import { ResultPublisher } from './results/result-publisher.ts';
import { SessionCache } from './sessions/session-cache.ts';

export interface SchedulerServices {
  db: Database;
  relay: Relay;
  metrics: BrokerMetrics;
  traces: Traces | undefined;
  log: Log;
}

const TICK_MS = 1000;
/** Every so many ticks Postgres is read for changes whose events were lost. */
const RECHECK_TICKS = 2;

export class PoolScheduler implements LeasedScheduler {
  state: Scheduler | undefined;

  private readonly scheduler = new Scheduler(poolSettingsFrom({}));
  private readonly cache: SessionCache;
  private readonly updates: AttemptUpdates;
  private readonly notifier: SessionNotifier;
  private readonly registry: EngineRegistry;
  private readonly links: EngineLinks;
  private readonly requests: Requests;
  private readonly publisher: ResultPublisher;
  private readonly handovers: Handovers;

  private staleSlots: StoredSlot[] = [];
  private inbox: Event[] = [];
  private ticks = 0;
  private tickDue = false;
  private due = true;
  private wake: (() => void) | undefined;
  private alarm: { atMs: number; timer: NodeJS.Timeout } | undefined;
  private stopping = false;
  private stopped: Promise<unknown> = Promise.resolve();

  constructor(
    readonly lease: Lease,
    private readonly services: SchedulerServices,
  ) {
    const { db, relay } = services;
    const log = services.log.child({ pool: lease.pool });
    this.cache = new SessionCache(db, lease.pool, this.scheduler);
    this.notifier = new SessionNotifier(this.scheduler, this.cache);
    this.updates = new AttemptUpdates(db, lease, this.scheduler, this.cache);
    this.registry = new EngineRegistry(db, this.scheduler);
    this.links = new EngineLinks(db, lease, this.scheduler, relay, log, this.registry, this.updates, this.notifier);
    this.requests = new Requests(db, lease, this.scheduler, this.cache, this.registry);
    this.publisher = new ResultPublisher(relay);
    this.handovers = new Handovers(db, this.scheduler);
  }

  receive(event: Event): void {
    this.inbox.push(event);
    this.askForRound();
  }

  run(): Promise<void> {
    const running = this.loop();
    this.stopped = running.catch(() => undefined);
    return running;
  }

  /** Lets a commit in flight finish. */
  async stop(): Promise<void> {
    this.stopping = true;
    this.askForRound();
    await this.stopped;
  }

  private askForRound(): void {
    this.due = true;
    this.wake?.();
  }

  private async loop(): Promise<void> {
    const ticker = setInterval(() => {
      this.tickDue = true;
      this.askForRound();
    }, TICK_MS);
    let consumer: Consumer | undefined;
    try {
      consumer = this.services.relay.listenAsScheduler(this.lease.pool, (event) => this.receive(event));
      this.scheduler.apply({ kind: 'time-passed' }, performance.now());
      await this.requests.loadSettings();
      const { scheduler, cache, links, notifier } = this;
      this.staleSlots = await recover(this.services.db, this.lease.pool, scheduler, cache, links, notifier);
      this.state = this.scheduler;
      while (!this.stopping) {
        if (this.due) await this.step();
        else await new Promise<void>((wake) => (this.wake = wake));
      }
    } finally {
      clearInterval(ticker);
      clearTimeout(this.alarm?.timer);
      void consumer?.close();
    }
  }

  private async step(): Promise<void> {
    // Lets the other messages that have already arrived join this round.
    await new Promise(setImmediate);
    this.due = false;
    await this.takeEvents();
    await this.updates.write();
    await this.requests.read();
    await this.cache.refresh();
    await this.requests.carryOut();
    await this.cache.load();
    await this.decide();
    await this.requests.afterCommit();
    if (this.cache.wantsMore || this.requests.wantsMore) this.due = true;
    this.setAlarm();
  }

  private async takeEvents(): Promise<void> {
    const events = this.inbox;
    this.inbox = [];
    this.scheduler.apply({ kind: 'time-passed' }, performance.now());
    await this.links.take(events.flatMap(({ link }) => link ?? []));
    for (const { sessionChanged, submitted, watch, requestsAdded, probe } of events) {
      if (sessionChanged !== undefined) this.cache.markStale(sessionChanged);
      if (submitted) this.cache.takeSubmitted(submitted);
      if (watch) this.publisher.add(watch);
      if (requestsAdded) this.requests.markStale();
      if (probe) this.links.probeReturned();
    }

    if (!this.tickDue) return;
    this.tickDue = false;
    this.links.tick(TICK_MS);
    this.publisher.expire();
    this.cache.gates.tick();
    if (++this.ticks % RECHECK_TICKS !== 0) return;
    this.cache.markAllStale();
    this.requests.markStale();
  }

  private async decide(): Promise<void> {
    const { scheduler, cache, links, registry, updates, notifier, lease } = this;
    const startedMs = performance.now();
    const plan = scheduler.plan(startedMs, Math.random);
    const plannedMs = performance.now();
    if (plan.more) this.due = true;

    const orders = new OutgoingOrders(plan, cache, notifier);
    notifier.tell(
      plan,
      (engine) => orders.of(engine),
      (engine) => registry.isDrained(engine),
    );
    for (const [engine, reply] of updates.takeReplies()) orders.reply(engine, reply);
    const records = {
      ...rowsFor(scheduler, plan, cache, registry, this.staleSlots.splice(0)),
      notes: updates.rowsFor(plan),
      answers: this.requests.answers(),
    };
    const wrote = await commit(this.services.db, lease, records);
    const seconds = { round: (plannedMs - startedMs) / 1000, commit: (performance.now() - plannedMs) / 1000 };

    this.publisher.tell(records);
    links.send(orders.finish(), plan.discards);
    const { relay, metrics, traces } = this.services;
    if (cache.afterCommit(plan).some(({ record }) => record.spec.webhook !== '')) relay.webhookDue();
    if (await this.handovers.afterCommit(plan, (key) => this.requests.isRetrying(key))) this.due = true;
    if (!wrote) return;
    metrics.countPlan(
      lease.pool,
      plan,
      seconds,
      ({ queue, index }) => scheduler.nowMs() - (cache.of(queue.session).arrivedMs(index) ?? scheduler.nowMs()),
    );
    const sizes = { 'gridloom.assignments': plan.assignments.length, 'gridloom.results': plan.results.length };
    traces?.record('round', startedMs, { 'gridloom.pool': lease.pool, ...sizes });
  }

  private setAlarm(): void {
    const atMs = this.scheduler.nextWakeMs();
    if (atMs === this.alarm?.atMs) return;
    clearTimeout(this.alarm?.timer);
    this.alarm = undefined;
    // The next tick looks again, so a distant time needs no timer.
    if (atMs === undefined || atMs - performance.now() > TICK_MS) return;
    const ring = (): void => {
      this.alarm = undefined;
      this.askForRound();
    };
    this.alarm = { atMs, timer: setTimeout(ring, Math.ceil(atMs - performance.now())) };
  }
}
