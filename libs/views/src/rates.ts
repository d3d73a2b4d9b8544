/** How busy a grid is, from one look at its sessions and engines to the next. */
import type { EngineStatus, SessionStatus } from './statuses.ts';

export function endedCount({ total, waiting, running }: SessionStatus['counts']): number {
  return total - waiting - running;
}

export function formatRate(perSecond: number): string {
  if (perSecond >= 100 || perSecond === 0) return `${Math.round(perSecond).toLocaleString('en-US')}/s`;
  return perSecond >= 0.1 ? `${perSecond.toFixed(1)}/s` : `${(perSecond * 3600).toFixed(1)}/h`;
}

export interface Load {
  waiting: number;
  running: number;
  /** Tasks a second, in all and by session. Undefined at the first look. */
  rate: number | undefined;
  rates: Map<string, number>;
}

export class LoadMeter {
  private last: { atMs: number; done: Map<string, number> } | undefined;

  /** Give it all the active sessions. Cancelled tasks are no work done, and do not count. */
  look(sessions: SessionStatus[], atMs: number): Load {
    const { last } = this;
    const done = new Map(sessions.map(({ id, counts }) => [id, counts.succeeded + counts.failed]));
    this.last = { atMs, done };
    const rates = new Map(
      [...(last ? done : [])].map(([id, count]) => [
        id,
        (1000 * Math.max(0, count - (last?.done.get(id) ?? 0))) / (atMs - (last?.atMs ?? 0)),
      ]),
    );
    const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);
    return {
      waiting: sum(sessions.map(({ counts }) => counts.waiting)),
      running: sum(sessions.map(({ counts }) => counts.running)),
      rate: last && sum([...rates.values()]),
      rates,
    };
  }
}

export interface TierUse {
  pool: string;
  tier: string | null;
  engines: number;
  slots: number;
  running: number;
}

export function tierUses(engines: EngineStatus[]): TierUse[] {
  const uses = new Map<string, TierUse>();
  for (const { pool, tier, slots, running } of engines) {
    const key = `${pool} ${tier ?? '~'}`;
    const use = uses.get(key) ?? { pool, tier, engines: 0, slots: 0, running: 0 };
    uses.set(key, { pool, tier, engines: use.engines + 1, slots: use.slots + slots, running: use.running + running });
  }
  return [...uses].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, use]) => use);
}
