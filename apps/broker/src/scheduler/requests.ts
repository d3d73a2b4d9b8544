import { poolSettingsFrom } from '@gridloom/admission';
import * as scheduling from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { Books } from './books.ts';
import { explain } from './explanation.ts';
import type { Members } from './members.ts';
import { type RerunRequest, Reruns } from './reruns.ts';
import { TaskRequests } from './task-requests.ts';

/** Does what people have asked of the scheduler. Each answer is committed with the round that has its effect. */
export class Requests {
  private readonly tasks: TaskRequests;
  private readonly reruns: Reruns;
  private stale = true;
  /** True until all that was open at its start has been read. */
  private inheriting = true;
  private readonly open: { id: number; detail: Exclude<store.RequestDetail, RerunRequest> }[] = [];
  private done: { id: number; answer: () => object }[] = [];

  constructor(
    private readonly db: store.Database,
    private readonly lease: store.Lease,
    private readonly pool: scheduling.Pool,
    private readonly books: Books,
    private readonly members: Members,
  ) {
    this.tasks = new TaskRequests(db, pool);
    this.reruns = new Reruns(db, lease, pool, books, this.tasks);
  }

  get wantsMore(): boolean {
    return this.stale || this.done.length > 0 || this.reruns.wantsMore;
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
    const known = [...this.reruns.ids, ...this.done.map(({ id }) => id)];
    const requests = await store.openRequests(this.db, this.lease.pool, known);
    if (requests.length === store.REQUESTS_PER_READ) this.stale = true;
    for (const { id, detail } of requests) {
      if ('sessionKey' in detail) this.books.markStale(detail.sessionKey);
      if (detail.kind === 'retry-tasks' || detail.kind === 'skip-tasks') this.reruns.add(id, detail, this.inheriting);
      else this.open.push({ id, detail });
    }
    this.inheriting &&= this.stale;
  }

  async carryOut(): Promise<void> {
    for (const { id, detail } of this.open.splice(0)) {
      const answer = await this.carryOutOne(detail);
      if (answer === 'more') this.stale = true;
      else this.done.push({ id, answer });
    }
  }

  /** Call once a round is committed. */
  async afterCommit(): Promise<void> {
    for (const id of await this.reruns.advance()) this.done.push({ id, answer: () => ({}) });
  }

  /** Call after the round, so that an explanation is of what the round left waiting. */
  answers(): store.Commit['answers'] {
    return this.done.splice(0).map(({ id, answer }) => ({ id, answer: answer() }));
  }

  /** It may need `more` rounds. */
  private async carryOutOne(request: Exclude<store.RequestDetail, RerunRequest>): Promise<(() => object) | 'more'> {
    const { pool } = this;
    const book = 'sessionKey' in request ? this.books.find(request.sessionKey) : undefined;
    switch (request.kind) {
      case 'reload-session':
        break;
      case 'reload-settings':
        await this.loadSettings();
        break;
      case 'reload-engine':
        await this.members.reload(request.engine, request.vacate ?? false);
        break;
      case 'drain-group':
        scheduling.updateGroup(pool, request.group, request.drain ? { drained: true } : { drained: false, started: 0 });
        if (request.vacate)
          for (const engine of scheduling.membersOf(pool, request.group)) scheduling.vacate(pool, engine, true);
        break;
      case 'migrate-tasks': {
        const count = book ? await this.tasks.migrate(book, request.tasks) : 0;
        return () => ({ count });
      }
      case 'cancel-tasks':
        if (this.books.isFrozen(request.sessionKey)) return 'more';
        if (book && !(await this.tasks.end(book, request.tasks, 'cancelled'))) return 'more';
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
        const [stored] = book && index !== undefined ? await this.tasks.openTasks(book, { index }) : [];
        if (!book || (index !== undefined && !stored)) break;
        this.books.flows.pollSoon(book);
        return () => explain(pool, book, stored) ?? {};
      }
    }
    return () => ({});
  }
}
