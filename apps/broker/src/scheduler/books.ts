import { type Plan, type Pool, type Session, type TaskQueue, updateSession, wantedTasks } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import { Book, type Cursor } from './book.ts';

/** One read brings at most this much, so that a new backlog does not hold up the round for others. */
const LOAD_TASKS = 16_384;
const LOAD_BYTES = 8 * 1024 * 1024;
const MIN_WINDOW_BYTES = 64 * 1024;

/** Keeps the scheduler's sessions in step with Postgres, and a window of each one's tasks in memory. */
export class Books {
  private readonly byKey = new Map<number, Book>();
  private readonly bySession = new WeakMap<Session, Book>();
  private readonly byQueue = new WeakMap<TaskQueue, Cursor>();
  private stale: Set<number> | 'all' = 'all';
  /** Cursors that may want more tasks. */
  private readonly low = new Set<Cursor>();
  private recovered = false;

  constructor(
    private readonly db: store.Database,
    private readonly poolName: string,
    private readonly pool: Pool,
  ) {}

  get wantsMore(): boolean {
    return this.low.size > 0;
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

  markAllStale(): void {
    this.stale = 'all';
  }

  async refresh(): Promise<void> {
    const { stale, pool } = this;
    if (stale !== 'all' && stale.size === 0) return;
    this.stale = new Set();
    const facts = await store.readSessionFacts(this.db, this.poolName, stale === 'all' ? undefined : [...stale]);

    const totals = new Map(facts.filter(({ key }) => !this.byKey.has(key)).map(({ key, total }) => [key, total]));
    for (const record of totals.size > 0 ? await store.readSessionRecords(this.db, [...totals.keys()]) : []) {
      // A session that appears later was opened under this scheduler, so none of its tasks has a past.
      const book = new Book(pool, record, this.recovered ? 0 : (totals.get(record.key) ?? 0));
      this.byKey.set(record.key, book);
      this.bySession.set(book.session, book);
    }
    this.recovered = true;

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
      book.stateVersion = row.stateVersion;
      book.noteTotal(row.total, pool.nowMs);
      updateSession(pool, book.session, row);
      this.checkWindows(book);
    }
  }

  /** Refills the windows that are low, in one read. */
  async load(): Promise<void> {
    const cursors: Cursor[] = [];
    const windows: store.TaskWindow[] = [];
    let room = LOAD_TASKS;
    for (const cursor of this.low) {
      if (room <= 0 || cursors.length * MIN_WINDOW_BYTES >= LOAD_BYTES) break;
      this.low.delete(cursor);
      const { session, historyEnd } = cursor.book;
      const limit = Math.min(wantedTasks(this.pool, cursor.queue), session.total - cursor.nextIndex);
      if (limit <= 0) continue;
      room -= limit;
      cursors.push(cursor);
      windows.push({
        sessionKey: session.key,
        shape: cursor.shape,
        fromIndex: cursor.nextIndex,
        endIndex: session.total,
        historyEnd,
        limit,
      });
    }
    if (cursors.length === 0) return;

    const bytesEach = Math.floor(LOAD_BYTES / cursors.length);
    const loaded = await store.loadWindows(this.db, windows, bytesEach);
    cursors.forEach((cursor, at) => {
      const tasks = loaded[at] ?? [];
      const { limit, endIndex } = windows[at] as store.TaskWindow;
      const last = tasks.at(-1);
      const cutShort = tasks.length === limit || tasks.reduce((sum, { bytes }) => sum + bytes, 0) >= bytesEach;
      cursor.advance(this.pool, tasks, last && cutShort ? last.index + 1 : endIndex);
      this.checkWindow(cursor);
    });
  }

  /** Returns the sessions that the plan has ended. */
  afterCommit(plan: Plan): Book[] {
    const ended: Book[] = [];
    for (const { task } of plan.results) this.cursorOf(task.queue).forget(task.index);
    for (const session of plan.changedSessions) {
      const book = this.bookOf(session);
      if (!session.ended) this.checkWindows(book);
      else if (this.byKey.delete(session.key)) ended.push(book);
      book.closedOut = session.ended;
    }
    return ended;
  }

  private checkWindows(book: Book): void {
    for (const cursor of book.cursors.values()) this.checkWindow(cursor);
  }

  private checkWindow(cursor: Cursor): void {
    if (cursor.nextIndex >= cursor.book.session.total) return;
    cursor.queue.hasBacklog = true;
    if (wantedTasks(this.pool, cursor.queue) > 0) this.low.add(cursor);
  }
}
