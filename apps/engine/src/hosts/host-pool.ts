import { monotonicMs } from '../clock.ts';
import type { Visit } from '../visit.ts';
import { MAX_TIMER_MS, unlessAborted } from '../waiting.ts';
import type { Host } from './host.ts';
import { idleTimeoutMs } from './recycling.ts';
import { type Preparation, Tenant, type TenantParts } from './tenant.ts';

/** At most one host for each slot. A task gets an idle host of its environment, or else a new one. */
export class HostPool {
  /** Longest idle first. */
  private readonly idle = new Set<Tenant>();
  private readonly inUse = new Set<Tenant>();
  private readonly leaving = new Set<Promise<void>>();

  constructor(
    private readonly slots: number,
    private readonly parts: TenantParts,
  ) {}

  get size(): number {
    return this.idle.size + this.inUse.size;
  }

  /** The environments whose end would recycle a host. */
  get awaitedEnvironments(): string[] {
    const waiting = [...this.idle, ...this.inUse].filter(({ visit }) => visit.options.recycle?.whenUnreferenced);
    return [...new Set(waiting.map(({ visit }) => visit.runtime.environment))];
  }

  takeWarm(visit: Visit, devices: string | undefined): Tenant | undefined {
    let best: Tenant | undefined;
    for (const tenant of this.idle) {
      const fits = tenant.visit.runtime.environment === visit.runtime.environment && tenant.devices === devices;
      if (!fits || (tenant.stateOf ?? visit) !== visit || tenant.host.death !== undefined) continue;
      if (tenant.spent || (tenant.expiresMs < Infinity && tenant.expiresMs <= monotonicMs())) this.recycle(tenant);
      else if (tenant.stateOf || !best?.stateOf) best = tenant;
    }
    if (!best) return undefined;
    clearTimeout(best.idleTimer);
    this.idle.delete(best);
    this.inUse.add(best);
    best.visit = visit;
    return best;
  }

  /** Starts a host and sets it up, first recycling the longest idle if there is no room. Rejects with the cause. */
  async start(visit: Visit, devices: string | undefined, preparation: Preparation): Promise<Tenant> {
    // An idle host may still hold memory on a GPU that this one is to have.
    const ids = devices?.split(',') ?? [];
    const rivals = [...this.idle].filter((other) => other.devices?.split(',').some((id) => ids.includes(id)));
    for (const rival of rivals) this.recycle(rival);

    const tenant = new Tenant(this.parts, visit, devices);
    this.inUse.add(tenant);
    const [longestIdle] = this.idle;
    if (longestIdle && this.inUse.size + this.idle.size > this.slots) this.recycle(longestIdle);
    try {
      // A teardown may free what the new setup needs, such as a licence.
      if (rivals.length > 0 || this.inUse.size + this.idle.size + this.leaving.size > this.slots)
        await unlessAborted(preparation.signal, Promise.all(this.leaving)).catch(() => undefined);
      await tenant.start(preparation);
    } catch (error) {
      this.inUse.delete(tenant);
      void (tenant.host as Host | undefined)?.exited.then(() => tenant.host.spool.close());
      throw error;
    }
    void tenant.host.exited.then(() => this.idle.has(tenant) && this.recycle(tenant));
    return tenant;
  }

  giveBack(tenant: Tenant): void {
    const { host, visit, expiresMs } = tenant;
    const { recycle } = visit.options;
    host.output.listener = undefined;
    this.inUse.delete(tenant);
    const worn = tenant.tasks >= (recycle?.afterTasks || Infinity);
    if (tenant.spent || worn || host.death !== undefined) return this.recycle(tenant);
    this.idle.add(tenant);
    if (recycle) this.recycleAt(tenant, Math.min(expiresMs, monotonicMs() + idleTimeoutMs(recycle)));
  }

  sessionEnded(ended: Visit): void {
    this.recycleAll(
      ({ visit, stateOf }) => stateOf === ended || (visit === ended && !!visit.options.recycle?.onSessionEnd),
    );
  }

  environmentEnded(environment: string): void {
    this.recycleAll(
      ({ visit }) => visit.runtime.environment === environment && !!visit.options.recycle?.whenUnreferenced,
    );
  }

  /** Lets the cache have back what hosts hold for sessions that are over. */
  makeRoom(): void {
    for (const tenant of this.idle) if (tenant.visit.ended) this.recycle(tenant);
  }

  async close(): Promise<void> {
    this.recycleAll(() => true);
    await Promise.all(this.leaving);
  }

  private recycleAt(tenant: Tenant, atMs: number): void {
    const leftMs = atMs - monotonicMs();
    if (leftMs <= 0) this.recycle(tenant);
    else if (leftMs < Infinity)
      tenant.idleTimer = setTimeout(() => this.recycleAt(tenant, atMs), Math.min(Math.ceil(leftMs), MAX_TIMER_MS));
  }

  /** One that is running a task goes once that has ended. */
  private recycleAll(matches: (tenant: Tenant) => boolean): void {
    for (const tenant of this.inUse) tenant.spent ||= matches(tenant);
    for (const tenant of this.idle) if (matches(tenant)) this.recycle(tenant);
  }

  private recycle(tenant: Tenant): void {
    clearTimeout(tenant.idleTimer);
    this.idle.delete(tenant);
    const leaving = tenant.host.tearDown().then(() => {
      tenant.host.spool.close();
      this.leaving.delete(leaving);
    });
    this.leaving.add(leaving);
  }
}
