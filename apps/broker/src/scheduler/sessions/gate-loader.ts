/** Keeps the sessions' gates, and what they wait for outside themselves, in step with Postgres. */
import type { Scheduler } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { CachedSession } from './cached-session.ts';
import type { QueueCursor } from './queue-cursor.ts';

export class GateLoader {
  /** The sessions that wait for something outside, and the keys of those that they wait for. */
  private readonly waiting = new Map<CachedSession, Set<number | null>>();
  private readonly due = new Set<CachedSession>();

  constructor(
    private readonly db: store.Database,
    private readonly scheduler: Scheduler,
  ) {}

  get wantsMore(): boolean {
    return this.due.size > 0;
  }

  /** Reads the gates that are new. Call once the session's total has grown to cover them. */
  async refresh(cached: CachedSession, gates: number): Promise<void> {
    if (gates === cached.gates || cached.session.ended) return;
    const { session, flowEnd } = cached;
    const isNew = flowEnd === undefined;
    if (isNew) await this.start(cached);
    const rows = await store.readGates(this.db.sql, session.key, flowEnd ?? cached.flowStart, session.total, isNew);
    const specs = rows.map((row) => ({
      ...row,
      queue: (cached.cursors.get(row.shape) as QueueCursor).queue,
      barrier: row.barrier ?? undefined,
    }));
    this.scheduler.apply({ kind: 'gates-added', session, gates: specs });
    if (rows.some(({ waits }) => waits.length > 0)) this.due.add(cached);
    [cached.gates, cached.flowEnd] = [gates, session.total];
  }

  pollSoon(cached: CachedSession): void {
    this.due.add(cached);
  }

  /** Call now and then: what is waited for may be a time, or in another pool. */
  tick(): void {
    for (const cached of this.waiting.keys()) this.due.add(cached);
  }

  ended(cached: CachedSession): void {
    this.waiting.delete(cached);
    this.due.delete(cached);
    for (const [other, keys] of this.waiting) if (keys.has(cached.record.key)) this.due.add(other);
  }

  async poll(): Promise<void> {
    if (this.due.size === 0) return;
    const byKey = new Map([...this.due].map((cached) => [cached.record.key, { cached, rows: [] as store.WaitRow[] }]));
    this.due.clear();
    for (const row of await store.pollWaits(this.db, [...byKey.keys()])) byKey.get(row.sessionKey)?.rows.push(row);

    for (const { cached, rows } of byKey.values()) {
      const { session } = cached;
      const unmet = (cached.unmetWaits = rows.filter(({ state }) => state !== 'met'));
      if (unmet.length > 0) this.waiting.set(cached, new Set(unmet.map(({ onSessionKey }) => onSessionKey)));
      else this.waiting.delete(cached);

      const atStart = unmet.filter((row) => row.atStart).map(({ state }) => state);
      const start = atStart.includes('failed') ? 'failed' : (atStart[0] ?? 'met');
      this.scheduler.apply({
        kind: 'waits-read',
        session,
        start,
        states: new Map(rows.map(({ key, state }) => [key, state])),
      });
    }
  }

  private async start({ session, lastSequence, historyEnd, flowStart }: CachedSession): Promise<void> {
    const ended = lastSequence > 0 ? await store.readEndedRuns(this.db.sql, session.key, flowStart) : [];
    const started = historyEnd > 0 ? await store.readStartedRuns(this.db.sql, session.key, flowStart) : [];
    this.scheduler.apply({ kind: 'flow-started', session, ended, started });
  }
}
