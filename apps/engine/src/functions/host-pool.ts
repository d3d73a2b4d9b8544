import { unlessAborted } from '../system/abort.ts';
import { MAX_TIMER_MS, monotonicMs } from '../system/clock.ts';
import type { LocalSession } from '../tasks/local-session.ts';
import { type Allotment, isSameAllotment, PooledHost, type PooledHostParts, type Preparation } from './pooled-host.ts';
import { idleTimeoutMs } from './recycling.ts';
import { SpareHosts } from './spare-hosts.ts';

/** At most one host for each slot is set up. A task gets an idle host of its environment, or else a new one. */
export class HostPool {
  /** Longest idle first. */
  private readonly idle = new Set<PooledHost>();
  private readonly inUse = new Set<PooledHost>();
  private readonly leaving = new Set<Promise<void>>();
  /** Those of `leaving` whose place no new host has claimed, oldest first. */
  private readonly unclaimed = new Set<Promise<void>>();
  private readonly spares: SpareHosts;

  constructor(
    private readonly slots: number,
    private readonly parts: PooledHostParts,
  ) {
    this.spares = new SpareHosts(slots, parts, this.inUse);
  }

  get size(): number {
    return this.idle.size + this.inUse.size;
  }

  /** The environments whose end would recycle a host. */
  get awaitedEnvironments(): string[] {
    const waiting = [...this.idle, ...this.inUse].filter(({ session }) => session.options.recycle?.whenUnreferenced);
    return [...new Set(waiting.map(({ session }) => session.runtime.environment))];
  }

  takeWarm(session: LocalSession, allotment: Allotment): PooledHost | undefined {
    let best: PooledHost | undefined;
    for (const host of this.idle) {
      const fits =
        host.session.runtime.environment === session.runtime.environment && isSameAllotment(host.allotment, allotment);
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
  async start(session: LocalSession, allotment: Allotment, preparation: Preparation): Promise<PooledHost> {
    // An idle host may still hold memory on a GPU that this one is to have.
    const ids = allotment.devices?.split(',') ?? [];
    const rivals = [...this.idle].filter((other) => other.allotment.devices?.split(',').some((id) => ids.includes(id)));
    for (const rival of rivals) this.recycle(rival);

    const spare = this.spares.take(session, allotment);
    const host = spare ?? new PooledHost(this.parts, session, allotment);
    this.inUse.add(host);
    const [longestIdle] = this.idle;
    if (longestIdle && this.size > this.slots) this.recycle(longestIdle);
    // A teardown may free what the new setup needs, such as a licence.
    const predecessor = this.size + this.unclaimed.size > this.slots ? [...this.unclaimed].at(-1) : undefined;
    if (predecessor) this.unclaimed.delete(predecessor);
    const room = rivals.length > 0 ? Promise.all(this.leaving) : predecessor;
    let launched = spare !== undefined;
    try {
      if (!spare) await host.launch(preparation.signal);
      launched = true;
      if (room) await unlessAborted<unknown>(preparation.signal, room);
      await host.setUp(preparation);
    } catch (error) {
      this.inUse.delete(host);
      if (predecessor && this.leaving.has(predecessor)) this.unclaimed.add(predecessor);
      if (launched) void host.kill();
      throw error;
    }
    this.spares.restock(host);
    void host.process.exited.then(() => this.idle.has(host) && this.recycle(host));
    return host;
  }

  giveBack(host: PooledHost): void {
    const { process, session, expiresMs } = host;
    const { recycle } = session.options;
    process.output.listener = undefined;
    this.inUse.delete(host);
    const worn = host.tasks >= (recycle?.afterTasks || Infinity);
    const lost = host.spent || worn || process.death !== undefined;
    this.spares.noteUse(host, lost);
    if (lost) return this.recycle(host);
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

  /** Lets the cache have back what hosts hold for sessions that are over, and what spare ones hold. */
  makeRoom(): void {
    this.spares.discardAll(() => true);
    for (const host of this.idle) if (host.session.ended) this.recycle(host);
  }

  async close(): Promise<void> {
    this.recycleAll(() => true);
    await Promise.all([...this.leaving, this.spares.close()]);
  }

  private recycleAt(host: PooledHost, atMs: number): void {
    const leftMs = atMs - monotonicMs();
    if (leftMs <= 0) this.recycle(host);
    else if (leftMs < Infinity)
      host.idleTimer = setTimeout(() => this.recycleAt(host, atMs), Math.min(Math.ceil(leftMs), MAX_TIMER_MS));
  }

  /** One that is running a task goes once that has ended. */
  private recycleAll(matches: (host: PooledHost) => boolean): void {
    this.spares.discardAll(matches);
    for (const host of this.inUse) host.spent ||= matches(host);
    for (const host of this.idle) if (matches(host)) this.recycle(host);
  }

  private recycle(host: PooledHost): void {
    clearTimeout(host.idleTimer);
    this.idle.delete(host);
    const leaving = host.process.tearDown().then(() => {
      host.process.spool.close();
      this.leaving.delete(leaving);
      this.unclaimed.delete(leaving);
    });
    this.leaving.add(leaving);
    this.unclaimed.add(leaving);
  }
}
