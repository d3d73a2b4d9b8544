/**
 * Hosts that are started ahead, for environments whose hosts are being replaced. A spare one runs none of its session's
 * code until a slot takes it, since a setup may need what the host before it still holds, such as a licence.
 */
import { monotonicMs } from '../system/clock.ts';
import type { LocalSession } from '../tasks/local-session.ts';
import { type Allotment, PooledHost, type PooledHostParts } from './pooled-host.ts';

/** An environment has as many spares as it has lost hosts in this time, which is several times what a start takes. */
const RECENT_MS = 300;
/** An environment that has run no task for this long loses its spares. */
const UNUSED_MS = 10_000;
const SPARES_PER_SLOT = 2;

/** Of one environment, with one allotment. */
interface Supply {
  /** Oldest first. */
  spares: PooledHost[];
  starting: number;
  lostAtMs: number[];
  expiry: NodeJS.Timeout;
}

const keyOf = ({ runtime }: LocalSession, { devices, threads }: Allotment): string =>
  `${runtime.environment} ${devices ?? '-'} ${threads ?? '-'}`;

export class SpareHosts {
  private readonly supplies = new Map<string, Supply>();
  private readonly pending = new Set<Promise<unknown>>();
  private readonly closing = new AbortController();

  constructor(
    private readonly slots: number,
    private readonly parts: PooledHostParts,
    private readonly inUse: ReadonlySet<PooledHost>,
  ) {}

  take(session: LocalSession, allotment: Allotment): PooledHost | undefined {
    const { spares = [] } = this.supplies.get(keyOf(session, allotment)) ?? {};
    for (let host = spares.shift(); host; host = spares.shift()) {
      if (host.isAsNew) return Object.assign(host, { session });
      this.discard(host);
    }
    return undefined;
  }

  /** Call as a host ends a batch, and say whether that was its last. */
  noteUse({ session, allotment }: PooledHost, lost: boolean): void {
    if (!lost && this.supplies.size === 0) return;
    const key = keyOf(session, allotment);
    const supply = lost ? this.supplyOf(key) : this.supplies.get(key);
    supply?.expiry.refresh();
    if (lost && supply) supply.lostAtMs = [...recent(supply.lostAtMs), monotonicMs()];
  }

  /** Call as a host has been set up. The spares start a moment later, so that its first tasks need not wait for that. */
  restock({ session, allotment }: PooledHost): void {
    const key = keyOf(session, allotment);
    const { afterTasks, interval } = session.options.recycle ?? {};
    const supply = afterTasks || interval ? this.supplyOf(key) : this.supplies.get(key);
    if (!supply) return;
    setImmediate(() => {
      const wanted = Math.max(1, recent(supply.lostAtMs).length) - supply.spares.length - supply.starting;
      const held = [...this.supplies.values()].reduce((sum, each) => sum + each.spares.length + each.starting, 0);
      for (let left = Math.min(wanted, SPARES_PER_SLOT * this.slots - held); left > 0; left--)
        this.track(this.start(supply, session, allotment));
    });
  }

  discardAll(matches: (host: PooledHost) => boolean): void {
    for (const supply of this.supplies.values()) {
      for (const host of supply.spares.filter(matches)) this.discard(host);
      supply.spares = supply.spares.filter((host) => !matches(host));
    }
  }

  async close(): Promise<void> {
    this.closing.abort();
    this.discardAll(() => true);
    while (this.pending.size > 0) await Promise.all(this.pending);
  }

  private supplyOf(key: string): Supply {
    const expire = (): void => {
      if ([...this.inUse].some(({ session, allotment }) => keyOf(session, allotment) === key))
        return void supply.expiry.refresh();
      this.supplies.delete(key);
      for (const host of supply.spares.splice(0)) this.discard(host);
    };
    const supply: Supply = this.supplies.get(key) ?? {
      spares: [],
      starting: 0,
      lostAtMs: [],
      expiry: setTimeout(expire, UNUSED_MS).unref(),
    };
    this.supplies.set(key, supply);
    return supply;
  }

  private async start(supply: Supply, session: LocalSession, allotment: Allotment): Promise<void> {
    const { signal } = this.closing;
    const isWanted = (): boolean =>
      !session.ended && !signal.aborted && this.supplies.get(keyOf(session, allotment)) === supply;
    if (!isWanted()) return;
    supply.starting++;
    try {
      const host = new PooledHost(this.parts, session, allotment);
      await host.launch(AbortSignal.any([signal]));
      if (isWanted()) supply.spares.push(host);
      else this.discard(host);
    } catch {
      // The slot that needs a host will start its own, and its task is told the cause.
    } finally {
      supply.starting--;
    }
  }

  private discard(host: PooledHost): void {
    this.track(host.kill());
  }

  private track(work: Promise<unknown>): void {
    this.pending.add(work);
    void work.then(() => this.pending.delete(work));
  }
}

function recent(timesMs: number[]): number[] {
  const fromMs = monotonicMs() - RECENT_MS;
  return timesMs.filter((atMs) => atMs > fromMs);
}
