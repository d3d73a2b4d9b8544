import { poolSettingsFrom } from '@gridloom/admission';
import type { TaskSelector } from '@gridloom/proto';
import * as scheduling from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { Book } from './book.ts';
import type { Books } from './books.ts';
import type { EngineLinks } from './engine-links.ts';
import { explain } from './explanation.ts';

/** A cancellation of more tasks than this takes several rounds. */
const CANCEL_TASKS = 2000;

/** Does what people have asked of the scheduler. Each answer is committed with the round that has its effect. */
export class Requests {
  private stale = true;
  private open: store.StoredRequest[] = [];
  private done: { id: number; answer: () => object }[] = [];

  constructor(
    private readonly db: store.Database,
    private readonly lease: store.Lease,
    private readonly pool: scheduling.Pool,
    private readonly books: Books,
    private readonly links: EngineLinks,
  ) {}

  get wantsMore(): boolean {
    return this.stale;
  }

  markStale(): void {
    this.stale = true;
  }

  async loadSettings(): Promise<void> {
    const [stored] = await store.readPools(this.db, this.lease.pool);
    scheduling.configure(this.pool, poolSettingsFrom(stored?.settings ?? {}, await store.readSchemes(this.db)));
  }

  /** Call before the sessions are refreshed, so that each request finds its session at least as new as itself. */
  async read(): Promise<void> {
    if (!this.stale) return;
    this.stale = false;
    this.open = await store.openRequests(this.db, this.lease.pool);
    if (this.open.length === store.REQUESTS_PER_READ) this.stale = true;
    for (const { detail } of this.open) if ('sessionKey' in detail) this.books.markStale(detail.sessionKey);
  }

  async carryOut(): Promise<void> {
    for (const { id, detail } of this.open.splice(0)) {
      const answer = await this.carryOutOne(detail);
      if (answer) this.done.push({ id, answer });
      else this.stale = true;
    }
  }

  /** Call after the round, so that an explanation is of what the round left waiting. */
  answers(): store.Commit['answers'] {
    return this.done.splice(0).map(({ id, answer }) => ({ id, answer: answer() }));
  }

  /** Undefined if it needs another round. */
  private async carryOutOne(request: store.RequestDetail): Promise<(() => object) | undefined> {
    const { pool } = this;
    const book = 'sessionKey' in request ? this.books.find(request.sessionKey) : undefined;
    switch (request.kind) {
      case 'reload-session':
        break;
      case 'reload-settings':
        await this.loadSettings();
        break;
      case 'reload-engine':
        await this.links.reload(request.engine, request.vacate ?? false);
        break;
      case 'drain-group':
        scheduling.updateGroup(pool, request.group, request.drain ? { drained: true } : { drained: false, started: 0 });
        if (request.vacate)
          for (const engine of scheduling.membersOf(pool, request.group)) scheduling.vacate(pool, engine, true);
        break;
      case 'migrate-tasks': {
        const count = book ? await this.migrateTasks(book, request.tasks) : 0;
        return () => ({ count });
      }
      case 'cancel-tasks':
        if (book && !(await this.cancelTasks(book, request.tasks))) return undefined;
        break;
      case 'set-blacklisted':
        if (book)
          (request.blacklisted ? scheduling.setBlacklisted : scheduling.clearListing)(
            pool,
            book.session,
            request.engine,
          );
        else if (!request.blacklisted)
          await store.deleteListings(this.db, this.lease, request.engine, request.sessionKey);
        break;
      case 'clear-engine':
        await store.deleteListings(this.db, this.lease, request.engine);
        for (const session of pool.sessions.values()) scheduling.clearListing(pool, session, request.engine);
        scheduling.clearQuarantine(pool, request.engine);
        break;
      case 'explain': {
        const { index } = request;
        const [stored] = book && index !== undefined ? await this.openTasks(book, { index }) : [];
        if (!book || (index !== undefined && !stored)) break;
        return () => explain(pool, book, stored) ?? {};
      }
    }
    return () => ({});
  }

  private openTasks({ session }: Book, selector: TaskSelector): Promise<{ index: number; shape: number }[]> {
    return store.selectOpenTasks(this.db, session.key, selector, { endIndex: session.total, limit: CANCEL_TASKS });
  }

  private async migrateTasks({ session }: Book, selector: TaskSelector | undefined): Promise<number> {
    let running = session.slots.flatMap(({ first }) => (first?.task.state === 'placed' ? [first] : []));
    if (selector) {
      const among = running.map(({ task }) => task.index);
      const picked = new Set(await store.findTasks(this.db, session.key, selector, among.length, among));
      running = running.filter(({ task }) => picked.has(task.index));
    }
    for (const attempt of running) scheduling.migrate(this.pool, attempt);
    return running.length;
  }

  /** False if there may be more to cancel. */
  private async cancelTasks(book: Book, selector: TaskSelector): Promise<boolean> {
    const found = await this.openTasks(book, selector);
    for (const { index, shape } of found) {
      const cursor = book.cursors.get(shape);
      let task = book.session.tasks.get(index);
      if (!task && cursor && !cursor.knows(index)) {
        cursor.early.set(index, { index, shape, bytes: 0 });
        task = scheduling.createTask(cursor.queue, { index, bytes: 0 });
        book.historyEnd = Math.max(book.historyEnd, index + 1);
      }
      if (task) scheduling.cancelTask(this.pool, task);
    }
    return found.length < CANCEL_TASKS;
  }
}
