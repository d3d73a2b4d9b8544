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
import { advance, nextWakeMs, planRound, Pool, watchKnots } from '@gridloom/scheduling';
import { commit, type Database, type Lease, type StoredSlot } from '@gridloom/store';
import type { Log } from '@gridloom/telemetry';
import type { BrokerMetrics } from '../metrics.ts';
import type { Relay } from '../relay.ts';
import type { Traces } from '../traces.ts';
import { Books } from './books.ts';
import { EngineLinks } from './engine-links.ts';
import { Members } from './members.ts';
import { Notes } from './notes.ts';
import { RoundOrders } from './orders.ts';
import { recordsFor } from './records.ts';
import { recover } from './recovery.ts';
import { Requests } from './requests.ts';
import { Visits } from './visits.ts';
import { Watchers } from './watchers.ts';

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

export class PoolScheduler {
  /** Set once it has recovered. */
  state: Pool | undefined;

  private readonly pool = new Pool(poolSettingsFrom({}));
  private readonly books: Books;
  private readonly notes: Notes;
  private readonly visits: Visits;
  private readonly members: Members;
  private readonly links: EngineLinks;
  private readonly requests: Requests;
  private readonly watchers: Watchers;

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
    this.books = new Books(db, lease.pool, this.pool);
    this.visits = new Visits(this.pool, this.books);
    this.notes = new Notes(db, lease, this.pool, this.books);
    this.members = new Members(db, this.pool);
    this.links = new EngineLinks(db, lease, this.pool, relay, log, this.members, this.notes, this.visits);
    this.requests = new Requests(db, lease, this.pool, this.books, this.members);
    this.watchers = new Watchers(relay);
  }

  /** How much a handover would disturb. */
  get size(): number {
    return this.pool.fleet.engines.size;
  }

  receive(event: Event): void {
    this.inbox.push(event);
    this.askForRound();
  }

  /** Resolves when it has been stopped, and rejects if it fails. */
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
      advance(this.pool, performance.now());
      await this.requests.loadSettings();
      this.staleSlots = await recover(
        this.services.db,
        this.lease.pool,
        this.pool,
        this.books,
        this.links,
        this.visits,
      );
      this.state = this.pool;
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
    await this.notes.addSubtasks();
    await this.requests.read();
    await this.books.refresh();
    await this.requests.carryOut();
    await this.books.load();
    await this.decide();
    await this.requests.afterCommit();
    if (this.books.wantsMore || this.requests.wantsMore) this.due = true;
    this.setAlarm();
  }

  private async takeEvents(): Promise<void> {
    const events = this.inbox;
    this.inbox = [];
    advance(this.pool, performance.now());
    await this.links.take(events.flatMap(({ link }) => link ?? []));
    for (const { sessionChanged, submitted, watch, requestsAdded, probe } of events) {
      if (sessionChanged !== undefined) this.books.markStale(sessionChanged);
      if (submitted) this.books.takeSubmitted(submitted);
      if (watch) this.watchers.add(watch);
      if (requestsAdded) this.requests.markStale();
      if (probe) this.links.probeReturned();
    }

    if (!this.tickDue) return;
    this.tickDue = false;
    this.links.tick(TICK_MS);
    this.watchers.expire();
    this.books.flows.tick();
    if (++this.ticks % RECHECK_TICKS !== 0) return;
    watchKnots(this.pool);
    this.books.markAllStale();
    this.requests.markStale();
  }

  private async decide(): Promise<void> {
    const { pool, books, links, members, notes, visits, lease } = this;
    const startedMs = performance.now();
    const plan = planRound(pool, startedMs, Math.random);
    const plannedMs = performance.now();
    if (plan.more) this.due = true;

    const orders = new RoundOrders(plan, books, visits);
    visits.tell(
      plan,
      (engine) => orders.of(engine),
      (engine) => members.isDrained(engine),
    );
    for (const [engine, reply] of notes.takeReplies()) orders.reply(engine, reply);
    const records = {
      ...recordsFor(pool, plan, books, members, this.staleSlots.splice(0)),
      notes: notes.recordsFor(plan),
      answers: this.requests.answers(),
    };
    const wrote = await commit(this.services.db, lease, records);
    const seconds = { round: (plannedMs - startedMs) / 1000, commit: (performance.now() - plannedMs) / 1000 };

    this.watchers.tell(records);
    links.send(orders.finish());
    const { relay, metrics, traces } = this.services;
    if (books.afterCommit(plan).some(({ record }) => record.spec.webhook !== '')) relay.webhookDue();
    if (!wrote) return;
    metrics.countPlan(
      lease.pool,
      plan,
      seconds,
      ({ queue, index }) => pool.nowMs - (books.bookOf(queue.session).arrivedMs(index) ?? pool.nowMs),
    );
    const sizes = { 'gridloom.assignments': plan.assignments.length, 'gridloom.results': plan.results.length };
    traces?.record('round', startedMs, { 'gridloom.pool': lease.pool, ...sizes });
  }

  private setAlarm(): void {
    const atMs = nextWakeMs(this.pool);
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
