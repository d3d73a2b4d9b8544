import { EventEmitter } from 'node:events';
import { messageOf } from '@gridloom/errors';
import type { Event } from '@gridloom/proto';
import type { Scheduler } from '@gridloom/scheduling';
import { type Stores, within } from '@gridloom/service';
import * as store from '@gridloom/store';
import { type Log, throttledWarning } from '@gridloom/telemetry';
import type { Identity } from './identity.ts';

/** The pools of a broker that is frozen or cut off wait this long. A shorter lease would change hands whenever a broker or Postgres stalls. */
const LEASE_MS = 3500;
const RENEWAL_MS = 1000;
/** While a lease is free or about to be, it is looked at this often. */
const VIGIL_MS = 200;
/** A free lease is left to the broker that has fewest for this long, and is then anybody's. */
const COURTESY_MS = 1200;
const REBALANCE_MS = 3000;
/** So often, it looks whether a broker that holds a lease has ended. */
const LIFELINE_MS = 75;
const SWEEP_MS = 60_000;

export interface LeasedScheduler {
  readonly lease: store.Lease;
  /** Set once it has recovered. */
  readonly state: Scheduler | undefined;
  receive(event: Event): void;
  /** Resolves when it has been stopped, and rejects if it fails. */
  run(): Promise<void>;
  stop(): Promise<void>;
}

/** Keeps this broker registered, runs a scheduler for each pool whose lease it holds, and knows of the others' leases. */
export class LeaseKeeper extends EventEmitter<{ epoch: [pool: string] }> {
  readonly schedulers = new Map<string, LeasedScheduler>();
  present = false;

  /** Of the pools that have a scheduler somewhere. */
  private readonly epochs = new Map<string, number>();
  private renewing: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;
  private vigil: NodeJS.Timeout | undefined;
  private running = false;
  private readonly lifeline: store.Lifeline;
  private otherHolders: string[] = [];
  private looking: NodeJS.Timeout | undefined;
  private renewedAtMs = -Infinity;
  private balancedAtMs = performance.now();
  private sweptAtMs = performance.now();
  private readonly warn: (cause: string) => void;

  constructor(
    private readonly stores: Stores,
    private readonly identity: Identity,
    private readonly log: Log,
    private readonly createScheduler: (lease: store.Lease) => LeasedScheduler,
  ) {
    super();
    this.warn = throttledWarning(log, 'Postgres cannot be used; engines work on meanwhile');
    this.lifeline = new store.Lifeline(stores.db.url, identity.id);
    stores.db.history.witness = identity.id;
    stores.db.history.on('promoted', () => {
      this.standDown();
      this.lifeline.close();
    });
  }

  epochOf(pool: string): number | undefined {
    return this.epochs.get(pool);
  }

  async start(): Promise<void> {
    this.running = true;
    this.timer = setInterval(() => this.tick(), RENEWAL_MS);
    this.hurry();
    await this.renewing;
  }

  /** Looks at the leases now, rather than at the next renewal. */
  hurry(): void {
    if (!this.running) return;
    this.renewing ??= this.renew()
      .catch((error: unknown) => this.warn(messageOf(error)))
      .finally(() => (this.renewing = undefined));
  }

  /** Hands its pools over, so that another broker need not wait for their leases to end. */
  async stop(): Promise<void> {
    this.running = this.present = false;
    clearInterval(this.timer);
    clearTimeout(this.vigil);
    const leave = async (): Promise<void> => {
      await this.renewing;
      await store.withdrawBroker(this.stores.db, this.identity.id);
      await Promise.all([...this.schedulers.values()].map((scheduler) => this.release(scheduler)));
    };
    await within(LEASE_MS, leave()).catch((error: unknown) => this.warn(messageOf(error)));
    this.standDown();
    this.lifeline.close();
  }

  /** It goes on for as long as another broker holds a lease. */
  private watchOthers(): void {
    const look = async (): Promise<void> => {
      const ended = this.running ? await this.lifeline.ended(this.otherHolders) : [];
      if (ended.length === 0) return;
      await store.expireBrokers(this.stores.db, ended);
      await this.renewing;
      this.hurry();
    };
    this.looking ??= setTimeout(() => {
      look().then(
        () => {
          this.looking = undefined;
          if (this.running && this.otherHolders.length > 0) this.watchOthers();
        },
        () => (this.looking = undefined),
      );
    }, LIFELINE_MS);
  }

  private tick(): void {
    if (this.present && performance.now() - this.renewedAtMs > 2 * LEASE_MS) this.standDown();
    this.hurry();
  }

  /** Cut off from Postgres, a broker can do nothing for its engines, and sends them to try another. */
  private standDown(): void {
    this.present = false;
    for (const scheduler of this.schedulers.values()) void this.dismiss(scheduler);
    for (const pool of this.epochs.keys()) this.setEpoch(pool, undefined);
  }

  private async renew(): Promise<void> {
    const { id } = this.identity;
    const { leases, brokers } = await store.renewPresence(
      this.stores.db,
      this.identity,
      [...this.schedulers.keys()],
      LEASE_MS,
    );
    this.renewedAtMs = performance.now();
    this.present = this.running;
    this.otherHolders = [...new Set(leases.flatMap(({ holder }) => (holder === null || holder === id ? [] : holder)))];
    this.watchOthers();

    const held = new Map(brokers.map((broker) => [broker, 0]));
    for (const { holder } of leases)
      if (holder !== null && held.has(holder)) held.set(holder, (held.get(holder) ?? 0) + 1);
    const surplus = (): number => (held.get(id) ?? 0) - Math.min(...held.values());

    for (const { pool, epoch, holder, freeMs } of leases) {
      const scheduler = this.schedulers.get(pool);
      if (scheduler && (holder !== id || epoch !== scheduler.lease.epoch)) void this.dismiss(scheduler);
      this.setEpoch(pool, holder === null || (holder === id && !this.schedulers.has(pool)) ? undefined : epoch);
      // A lease of its own that it no longer runs has time left, and so a negative `freeMs`.
      const mayTake = holder === null && (surplus() === 0 || freeMs > COURTESY_MS || freeMs < 0);
      if (mayTake && (await this.take(pool))) held.set(id, (held.get(id) ?? 0) + 1);
    }

    clearTimeout(this.vigil);
    if (leases.some(({ pool, freeMs }) => freeMs > -RENEWAL_MS && !this.schedulers.has(pool)))
      this.vigil = setTimeout(() => this.hurry(), VIGIL_MS);
    await this.rebalance(surplus());
    if (performance.now() - this.sweptAtMs > SWEEP_MS)
      this.sweep().catch((error: unknown) => this.warn(messageOf(error)));
  }

  private async take(pool: string): Promise<boolean> {
    const lease = await store.acquireLease(this.stores.db, pool, this.identity.id, LEASE_MS);
    if (!lease) return false;
    this.log.info(lease, 'scheduling the pool');
    const scheduler = this.createScheduler(lease);
    this.schedulers.set(pool, scheduler);
    this.setEpoch(pool, lease.epoch);
    // Whatever went wrong, its memory may be ahead of Postgres now. The next renewal starts a new one from the truth.
    scheduler.run().catch((error: unknown) => {
      const expected = error instanceof store.FencedError || store.isOutage(error);
      const stack = expected || !(error instanceof Error) ? undefined : error.stack;
      this.log[expected ? 'warn' : 'error']({ ...lease, cause: messageOf(error), stack }, 'the scheduler has stopped');
      void this.dismiss(scheduler);
    });
    return true;
  }

  private async rebalance(surplus: number): Promise<void> {
    if (surplus < 2) this.balancedAtMs = performance.now();
    if (performance.now() - this.balancedAtMs < REBALANCE_MS) return;
    this.balancedAtMs = performance.now();
    const enginesOf = ({ state }: LeasedScheduler): number => state?.engines().size ?? 0;
    const smallest = [...this.schedulers.values()].sort((a, b) => enginesOf(a) - enginesOf(b))[0];
    if (smallest) await this.release(smallest);
  }

  private async release(scheduler: LeasedScheduler): Promise<void> {
    await this.dismiss(scheduler);
    await store.releaseLease(this.stores.db, scheduler.lease);
  }

  private async dismiss(scheduler: LeasedScheduler): Promise<void> {
    const { pool } = scheduler.lease;
    if (this.schedulers.get(pool) !== scheduler) return;
    this.schedulers.delete(pool);
    const stopped = scheduler.stop();
    this.setEpoch(pool, undefined);
    await stopped;
  }

  private setEpoch(pool: string, epoch: number | undefined): void {
    if (this.epochs.get(pool) === epoch) return;
    if (epoch === undefined) this.epochs.delete(pool);
    else this.epochs.set(pool, epoch);
    this.emit('epoch', pool);
  }

  private async sweep(): Promise<void> {
    this.sweptAtMs = performance.now();
    const { db, queues } = this.stores;
    await store.removeStaleAnswers(db);
    for (const id of await store.removeDeadBrokers(db)) await queues.dispatches.remove(id);
  }
}
