import { poolSettingsFrom } from '@gridloom/admission';
import type { Scheduler } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { EngineRegistry } from '../engines/engine-registry.ts';
import { explain } from '../explain/explanation.ts';
import type { SessionCache } from '../sessions/session-cache.ts';
import { type RerunRequest, Reruns } from './reruns.ts';
import { TaskRequests } from './task-requests.ts';
import { Withdrawals } from './withdrawals.ts';

type PlainRequest = Exclude<store.RequestDetail, RerunRequest | { kind: 'withdraw-tasks' }>;

/** Does what people have asked of the scheduler. Each answer is committed with the round that has its effect. */
export class Requests {
  private readonly tasks: TaskRequests;
  private readonly reruns: Reruns;
  private readonly withdrawals: Withdrawals;
  private stale = true;
  /** True until all that was open at its start has been read. */
  private inheriting = true;
  private readonly open: { id: number; detail: PlainRequest }[] = [];
  private done: { id: number; answer: () => object }[] = [];

  constructor(
    private readonly db: store.Database,
    private readonly lease: store.Lease,
    private readonly scheduler: Scheduler,
    private readonly cache: SessionCache,
    private readonly registry: EngineRegistry,
  ) {
    this.tasks = new TaskRequests(db, scheduler);
    this.reruns = new Reruns(db, lease, scheduler, cache, this.tasks);
    this.withdrawals = new Withdrawals(db, scheduler, cache, this.tasks);
  }

  get wantsMore(): boolean {
    return this.stale || this.done.length > 0 || this.reruns.wantsMore || this.withdrawals.wantsMore;
  }

  /** Whether results of the session are to be taken back after this commit. */
  isRetrying(sessionKey: number): boolean {
    return this.reruns.isDue(sessionKey);
  }

  markStale(): void {
    this.stale = true;
  }

  async loadSettings(): Promise<void> {
    const [stored] = await store.readPools(this.db, this.lease.pool);
    const settings = poolSettingsFrom(stored?.settings ?? {}, await store.readSchemes(this.db));
    this.scheduler.apply({ kind: 'configured', settings });
  }

  /** Call before the sessions are refreshed, so that each request finds its session at least as new as itself. */
  async read(): Promise<void> {
    if (!this.stale) return;
    this.stale = false;
    const known = [...this.reruns.ids, ...this.withdrawals.ids, ...this.done.map(({ id }) => id)];
    const requests = await store.openRequests(this.db, this.lease.pool, known);
    if (requests.length === store.REQUESTS_PER_READ) this.stale = true;
    for (const { id, detail } of requests) {
      if ('sessionKey' in detail) this.cache.markStale(detail.sessionKey);
      if (detail.kind === 'retry-tasks' || detail.kind === 'skip-tasks') this.reruns.add(id, detail, this.inheriting);
      else if (detail.kind === 'withdraw-tasks') this.withdrawals.add(id, detail);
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
    for (const id of await this.withdrawals.advance()) this.done.push({ id, answer: () => ({}) });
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
  private async carryOutOne(request: PlainRequest): Promise<(() => object) | 'more'> {
    const { scheduler } = this;
    const cached = 'sessionKey' in request ? this.cache.find(request.sessionKey) : undefined;
    switch (request.kind) {
      case 'reload-session':
        break;
      case 'reload-settings':
        await this.loadSettings();
        break;
      case 'reload-engine':
        await this.registry.reload(request.engine, request.vacate ?? false);
        break;
      case 'drain-group': {
        const change = request.drain ? { drained: true } : { drained: false, started: 0 };
        scheduler.apply({ kind: 'group-changed', name: request.group, change, vacate: request.vacate });
        break;
      }
      case 'migrate-tasks': {
        const count = cached ? await this.tasks.migrate(cached, request.tasks) : 0;
        return () => ({ count });
      }
      case 'cancel-tasks':
        if (this.cache.isFrozen(request.sessionKey)) return 'more';
        if (cached && !(await this.tasks.end(cached, request.tasks, 'cancelled'))) return 'more';
        break;
      case 'set-blacklisted':
        if (cached)
          scheduler.apply({
            kind: request.blacklisted ? 'blacklisted' : 'forgiven',
            session: cached.session,
            name: request.engine,
          });
        else if (!request.blacklisted)
          await store.deleteListings(this.db, this.lease, request.engine, request.sessionKey);
        break;
      case 'clear-engine':
        await store.deleteListings(this.db, this.lease, request.engine);
        for (const session of scheduler.sessions().values())
          scheduler.apply({ kind: 'forgiven', session, name: request.engine });
        scheduler.apply({ kind: 'quarantine-cleared', name: request.engine });
        break;
      case 'explain': {
        const { index } = request;
        const [stored] = cached && index !== undefined ? await this.tasks.openTasks(cached, { index }) : [];
        if (!cached || (index !== undefined && !stored)) break;
        this.cache.gates.pollSoon(cached);
        return () => explain(cached, stored) ?? {};
      }
    }
    return () => ({});
  }
}
