import type { Submitted } from '@gridloom/proto';
import {
  type Plan,
  type Pool,
  type Session,
  setFrozen,
  settleFlows,
  type TaskQueue,
  updateSession,
} from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import { Book, type Cursor } from './book.ts';
import { Flows } from './flows.ts';
import { takeOver } from './handover.ts';
import { Loader } from './loader.ts';

/** Keeps the scheduler's sessions in step with Postgres. */
export class Books {
  private readonly byKey = new Map<number, Book>();
  private readonly bySession = new WeakMap<Session, Book>();
  private readonly byQueue = new WeakMap<TaskQueue, Cursor>();
  private stale: Set<number> | 'all' = 'all';
  private readonly loader: Loader;
  readonly flows: Flows;
  private recovered = false;
  /** The keys of the sessions whose rows are being changed, and so are not to be read. */
  private readonly frozen = new Set<number>();

  constructor(
    private readonly db: store.Database,
    private readonly poolName: string,
    private readonly pool: Pool,
  ) {
    this.loader = new Loader(db, pool);
    this.flows = new Flows(db, pool);
  }

  get wantsMore(): boolean {
    return (
      this.stale === 'all' ||
      this.stale.size > 0 ||
      this.loader.wantsMore ||
      this.flows.wantsMore ||
      this.pool.flowing.size > 0
    );
  }

  find(key: number): Book | undefined {
    return this.byKey.get(key);
  }

  bookOf(session: Session): Book {
    return this.bySession.get(session) as Book;
  }

  cursorOf(queue: TaskQueue): Cursor {
    return this.byQueue.get(queue) as Cursor;
  }

  markStale(key: number): void {
    if (this.stale !== 'all') this.stale.add(key);
  }

  takeSubmitted(submitted: Submitted): void {
    const book = this.byKey.get(submitted.sessionKey);
    if (book && !book.session.frozen && takeOver(this.pool, book, submitted)) this.loader.check(book);
    else this.markStale(submitted.sessionKey);
  }

  markAllStale(): void {
    this.stale = 'all';
  }

  freeze(key: number): void {
    this.frozen.add(key);
    const book = this.byKey.get(key);
    if (book) setFrozen(this.pool, book.session, true);
  }

  /** The session goes on at the next refresh. */
  thaw(key: number): void {
    if (this.frozen.delete(key)) this.markStale(key);
  }

  isFrozen(key: number): boolean {
    return this.frozen.has(key);
  }

  /** Call once it is known what engines hold, since gates wait for that. The sessions go on at the next refresh. */
  async endRecovery(): Promise<void> {
    for (const book of this.byKey.values()) await this.flows.refresh(book, book.facts?.gates ?? 0);
    this.recovered = true;
    this.markAllStale();
  }

  async refresh(): Promise<void> {
    const { stale, pool } = this;
    if (stale !== 'all' && stale.size === 0) return;
    this.stale = new Set();
    const rows = await store.readSessionFacts(this.db, this.poolName, stale === 'all' ? undefined : [...stale]);
    const facts = rows.filter(({ key }) => !this.frozen.has(key));

    const totals = new Map(facts.filter(({ key }) => !this.byKey.has(key)).map(({ key, total }) => [key, total]));
    const records = totals.size > 0 ? await store.readSessionRecords(this.db, [...totals.keys()]) : [];
    for (const record of records) {
      // A session that appears later with no results was opened under this scheduler, so none of its tasks has a past.
      const isNew = this.recovered && record.lastSequence === 0;
      const book = new Book(pool, record, isNew ? 0 : (totals.get(record.key) ?? 0));
      if (!this.recovered) setFrozen(pool, book.session, true);
      this.byKey.set(record.key, book);
      this.bySession.set(book.session, book);
      if (book.session.start !== 'met') this.flows.pollSoon(book);
    }
    await this.restoreTags(records.filter(({ lastSequence }) => lastSequence > 0).map(({ key }) => key));

    const newShapes = ({ key, shapes }: store.SessionFactsRow): number[] =>
      shapes.filter((id) => !this.byKey.get(key)?.cursors.has(id));
    const shapes = await store.readShapes(this.db, facts.flatMap(newShapes));
    for (const row of facts) {
      const book = this.byKey.get(row.key);
      if (!book) continue;
      for (const id of newShapes(row)) {
        const cursor = book.addShape(pool, shapes.get(id) as store.StoredShape);
        this.byQueue.set(cursor.queue, cursor);
      }
      book.facts = row;
      book.noteTotal(row.total, pool.nowMs);
      updateSession(pool, book.session, row);
      if (!this.recovered) continue;
      if (row.gates !== book.gates) await this.flows.refresh(book, row.gates);
      setFrozen(pool, book.session, false);
      this.loader.check(book);
    }
  }

  async load(): Promise<void> {
    await this.flows.poll();
    for (const session of settleFlows(this.pool)) this.loader.check(this.bookOf(session));
    await this.loader.load();
  }

  /** Returns the sessions that the plan has ended. */
  afterCommit(plan: Plan): Book[] {
    const ended: Book[] = [];
    for (const { task } of plan.results) this.cursorOf(task.queue).forget(task.index);
    for (const session of plan.changedSessions) {
      const book = this.bookOf(session);
      if (!session.ended) this.loader.check(book);
      else if (!book.closedOut) {
        this.byKey.delete(session.key);
        this.flows.ended(book);
        ended.push(book);
      }
      book.closedOut = session.ended;
    }
    return ended;
  }

  private async restoreTags(keys: number[]): Promise<void> {
    for (const { key, tag, engine } of keys.length > 0 ? await store.readTagEngines(this.db, keys) : [])
      this.byKey.get(key)?.session.tagEngines.set(tag, engine);
  }
}
