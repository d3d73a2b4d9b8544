/** Keeps the sessions' gates, and what they wait for outside themselves, in step with Postgres. */
import * as scheduling from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { Book, Cursor } from './book.ts';

export class Flows {
  /** The sessions that wait for something outside, and the keys of those that they wait for. */
  private readonly waiting = new Map<Book, Set<number | null>>();
  private readonly due = new Set<Book>();

  constructor(
    private readonly db: store.Database,
    private readonly pool: scheduling.Pool,
  ) {}

  get wantsMore(): boolean {
    return this.due.size > 0;
  }

  /** Reads the gates that are new. Call once the session's total has grown to cover them. */
  async refresh(book: Book, gates: number): Promise<void> {
    if (gates === book.gates || book.session.ended) return;
    const { session, flowEnd } = book;
    const flow = flowEnd === undefined ? await this.start(book) : (session.flow as scheduling.Flow);
    const rows = await store.readGates(
      this.db.sql,
      session.key,
      flowEnd ?? book.flowStart,
      session.total,
      flowEnd === undefined,
    );
    for (const { first, count, shape, kind, ranges, waits, barrier } of rows) {
      const { queue } = book.cursors.get(shape) as Cursor;
      for (const wait of waits) flow.waits.delete(wait);
      scheduling.addGate(this.pool, flow, { first, count, kind, ranges, waits, queue, barrier: barrier ?? undefined });
      if (waits.length > 0) this.due.add(book);
    }
    this.pool.flowing.add(session);
    [book.gates, book.flowEnd] = [gates, session.total];
  }

  pollSoon(book: Book): void {
    this.due.add(book);
  }

  /** Call now and then: what is waited for may be a time, or in another pool. */
  tick(): void {
    for (const book of this.waiting.keys()) this.due.add(book);
  }

  ended(book: Book): void {
    this.waiting.delete(book);
    this.due.delete(book);
    for (const [other, keys] of this.waiting) if (keys.has(book.record.key)) this.due.add(other);
  }

  async poll(): Promise<void> {
    if (this.due.size === 0) return;
    const byKey = new Map([...this.due].map((book) => [book.record.key, { book, rows: [] as store.WaitRow[] }]));
    this.due.clear();
    for (const row of await store.pollWaits(this.db, [...byKey.keys()])) byKey.get(row.sessionKey)?.rows.push(row);

    for (const { book, rows } of byKey.values()) {
      const { session } = book;
      const unmet = (book.unmetWaits = rows.filter(({ state }) => state !== 'met'));
      if (unmet.length > 0) this.waiting.set(book, new Set(unmet.map(({ onSessionKey }) => onSessionKey)));
      else this.waiting.delete(book);

      const atStart = unmet.filter((row) => row.atStart).map(({ state }) => state);
      scheduling.setStart(this.pool, session, atStart.includes('failed') ? 'failed' : (atStart[0] ?? 'met'));
      const changed = rows.filter(({ key, state }) => session.flow?.waits.get(key) !== state);
      if (!session.flow || changed.length === 0) continue;
      scheduling.setWaits(this.pool, session.flow, new Map(changed.map(({ key, state }) => [key, state])));
      this.pool.plan.changedSessions.add(session);
    }
  }

  /** What has ended is what Postgres has, and what the round that is being planned has decided. */
  private async start(book: Book): Promise<scheduling.Flow> {
    const { session } = book;
    const runs = book.lastSequence > 0 ? await store.readEndedRuns(this.db.sql, session.key, book.flowStart) : [];
    for (const result of this.pool.plan.results) {
      if (result.task.queue.session === session) runs.push(scheduling.endOf(result.task, result.state));
    }
    const started = book.historyEnd > 0 ? await store.readStartedRuns(this.db.sql, session.key, book.flowStart) : [];
    return scheduling.startFlow(session, runs, started);
  }
}
