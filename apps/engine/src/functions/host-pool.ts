import type { HostProcess } from '../hosts/host-process.ts';
import { unlessAborted } from '../system/abort.ts';
import { MAX_TIMER_MS, monotonicMs } from '../system/clock.ts';
import type { LocalSession } from '../tasks/local-session.ts';
import { PooledHost, type PooledHostParts, type Preparation } from './pooled-host.ts';
import { idleTimeoutMs } from './recycling.ts';

/** At most one host for each slot. A task gets an idle host of its environment, or else a new one. */
export class HostPool {
  /** Longest idle first. */
  private readonly idle = new Set<PooledHost>();
  private readonly inUse = new Set<PooledHost>();
  private readonly leaving = new Set<Promise<void>>();

  constructor(
    private readonly slots: number,
    private readonly parts: PooledHostParts,
  ) {}

  get size(): number {
    return this.idle.size + this.inUse.size;
  }

  /** The environments whose end would recycle a host. */
  get awaitedEnvironments(): string[] {
    const waiting = [...this.idle, ...this.inUse].filter(({ session }) => session.options.recycle?.whenUnreferenced);
    return [...new Set(waiting.map(({ session }) => session.runtime.environment))];
  }

  takeWarm(session: LocalSession, devices: string | undefined): PooledHost | undefined {
    let best: PooledHost | undefined;
    for (const host of this.idle) {
      const fits = host.session.runtime.environment === session.runtime.environment && host.devices === devices;
      if (!fits || (host.stateOf ?? session) !== session || host.process.death !== undefined) continue;
      if (host.spent || (host.expiresMs < Infinity && host.expiresMs <= monotonicMs())) this.recycle(host);
      else if (host.stateOf || !best?.stateOf) best = host;
    }
    if (!best) return undefined;
    clearTimeout(best.idleTimer);
    this.idle.delete(best);
    this.inUse.add(best);
    best.session = session;
    return best;
  }

  /** Starts a host and sets it up, first recycling the longest idle if there is no room. Rejects with the cause. */
  async start(session: LocalSession, devices: string | undefined, preparation: Preparation): Promise<PooledHost> {
    // An idle host may still hold memory on a GPU that this one is to have.
    const ids = devices?.split(',') ?? [];
    const rivals = [...this.idle].filter((other) => other.devices?.split(',').some((id) => ids.includes(id)));
    for (const rival of rivals) this.recycle(rival);

    const host = new PooledHost(this.parts, session, devices);
    this.inUse.add(host);
    const [longestIdle] = this.idle;
    if (longestIdle && this.inUse.size + this.idle.size > this.slots) this.recycle(longestIdle);
    try {
      // A teardown may free what the new setup needs, such as a licence.
      if (rivals.length > 0 || this.inUse.size + this.idle.size + this.leaving.size > this.slots)
        await unlessAborted(preparation.signal, Promise.all(this.leaving)).catch(() => undefined);
      await host.start(preparation);
    } catch (error) {
      this.inUse.delete(host);
      void (host.process as HostProcess | undefined)?.exited.then(() => host.process.spool.close());
      throw error;
    }
    void host.process.exited.then(() => this.idle.has(host) && this.recycle(host));
    return host;
  }

  giveBack(host: PooledHost): void {
    const { process, session, expiresMs } = host;
    const { recycle } = session.options;
    process.output.listener = undefined;
    this.inUse.delete(host);
    const worn = host.tasks >= (recycle?.afterTasks || Infinity);
    if (host.spent || worn || process.death !== undefined) return this.recycle(host);
    this.idle.add(host);
    if (recycle) this.recycleAt(host, Math.min(expiresMs, monotonicMs() + idleTimeoutMs(recycle)));
  }

  sessionEnded(ended: LocalSession): void {
    this.recycleAll(
      ({ session, stateOf }) => stateOf === ended || (session === ended && !!session.options.recycle?.onSessionEnd),
    );
  }

  environmentEnded(environment: string): void {
    this.recycleAll(
      ({ session }) => session.runtime.environment === environment && !!session.options.recycle?.whenUnreferenced,
    );
  }

  /** Lets the cache have back what hosts hold for sessions that are over. */
  makeRoom(): void {
    for (const host of this.idle) if (host.session.ended) this.recycle(host);
  }

  async close(): Promise<void> {
    this.recycleAll(() => true);
    await Promise.all(this.leaving);
  }

  private recycleAt(host: PooledHost, atMs: number): void {
    const leftMs = atMs - monotonicMs();
    if (leftMs <= 0) this.recycle(host);
    else if (leftMs < Infinity)
      host.idleTimer = setTimeout(() => this.recycleAt(host, atMs), Math.min(Math.ceil(leftMs), MAX_TIMER_MS));
  }

  /** One that is running a task goes once that has ended. */
  private recycleAll(matches: (host: PooledHost) => boolean): void {
    for (const host of this.inUse) host.spent ||= matches(host);
    for (const host of this.idle) if (matches(host)) this.recycle(host);
  }

  private recycle(host: PooledHost): void {
    clearTimeout(host.idleTimer);
    this.idle.delete(host);
    const leaving = host.process.tearDown().then(() => {
      host.process.spool.close();
      this.leaving.delete(leaving);
    });
    this.leaving.add(leaving);
  }
}
