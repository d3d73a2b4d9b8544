import type { Submitted } from '@gridloom/proto';
import type { PlanView, QueueView, Scheduler, SessionView } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import { CachedSession } from './cached-session.ts';
import { takeFreshTasks } from './fresh-tasks.ts';
import { GateLoader } from './gate-loader.ts';
import type { QueueCursor } from './queue-cursor.ts';
import { TaskLoader } from './task-loader.ts';

/** Keeps the scheduler's sessions in step with Postgres. */
export class SessionCache {
  private readonly byKey = new Map<number, CachedSession>();
  private readonly bySession = new WeakMap<SessionView, CachedSession>();
  private readonly byQueue = new WeakMap<QueueView, QueueCursor>();
  private stale: Set<number> | 'all' = 'all';
  private readonly loader: TaskLoader;
  readonly gates: GateLoader;
  private recovered = false;
  /** The keys of the sessions whose rows are being changed, and so are not to be read. */
  private readonly frozen = new Set<number>();

  constructor(
    private readonly db: store.Database,
    private readonly poolName: string,
    private readonly scheduler: Scheduler,
  ) {
    this.loader = new TaskLoader(db, scheduler);
    this.gates = new GateLoader(db, scheduler);
  }

  get wantsMore(): boolean {
    return (
      this.stale === 'all' ||
      this.stale.size > 0 ||
      this.loader.wantsMore ||
      this.gates.wantsMore ||
      !this.scheduler.isSettled()
    );
  }

  find(key: number): CachedSession | undefined {
    return this.byKey.get(key);
  }

  of(session: SessionView): CachedSession {
    return this.bySession.get(session) as CachedSession;
  }

  cursorOf(queue: QueueView): QueueCursor {
    return this.byQueue.get(queue) as QueueCursor;
  }

  markStale(key: number): void {
    if (this.stale !== 'all') this.stale.add(key);
  }

  takeSubmitted(submitted: Submitted): void {
    const cached = this.byKey.get(submitted.sessionKey);
    if (cached && !cached.session.frozen && takeFreshTasks(cached, submitted)) this.loader.check(cached);
    else this.markStale(submitted.sessionKey);
  }

  markAllStale(): void {
    this.stale = 'all';
  }

  freeze(key: number): void {
    this.frozen.add(key);
    this.byKey.get(key)?.setFrozen(true);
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
    for (const cached of this.byKey.values()) await this.gates.refresh(cached, cached.facts?.gates ?? 0);
    this.recovered = true;
    this.markAllStale();
  }

  async refresh(): Promise<void> {
    const { stale, scheduler } = this;
    if (stale !== 'all' && stale.size === 0) return;
    this.stale = new Set();
    const rows = await store.readSessionFacts(this.db, this.poolName, stale === 'all' ? undefined : [...stale]);
    const facts = rows.filter(({ key }) => !this.frozen.has(key));

    const totals = new Map(facts.filter(({ key }) => !this.byKey.has(key)).map(({ key, total }) => [key, total]));
    const records = totals.size > 0 ? await store.readSessionRecords(this.db, [...totals.keys()]) : [];
    for (const record of records) {
      // A session that appears later with no results was opened under this scheduler, so none of its tasks has a past.
      const isNew = this.recovered && record.lastSequence === 0;
      const cached = new CachedSession(scheduler, record, isNew ? 0 : (totals.get(record.key) ?? 0));
      if (!this.recovered) cached.setFrozen(true);
      this.byKey.set(record.key, cached);
      this.bySession.set(cached.session, cached);
      if (cached.session.start !== 'met') this.gates.pollSoon(cached);
    }
    await this.restoreTags(records.filter(({ lastSequence }) => lastSequence > 0).map(({ key }) => key));

    const newShapes = ({ key, shapes }: store.SessionFactsRow): number[] =>
      shapes.filter((id) => !this.byKey.get(key)?.cursors.has(id));
    const shapes = await store.readShapes(this.db, facts.flatMap(newShapes));
    const handovers = await this.readHandovers(facts);
    for (const row of facts) {
      const cached = this.byKey.get(row.key);
      if (!cached) continue;
      for (const id of newShapes(row)) {
        const cursor = cached.addShape(shapes.get(id) as store.StoredShape);
        this.byQueue.set(cursor.queue, cursor);
      }
      cached.update(row);
      if (!this.recovered) continue;
      if (row.gates !== cached.gates) await this.gates.refresh(cached, row.gates);
      for (const handover of handovers.get(row.key) ?? [])
        cached.cursors.get(handover.shape)?.restoreHandover(handover);
      cached.setFrozen(false);
      this.loader.check(cached);
    }
  }

  async load(): Promise<void> {
    await this.gates.poll();
    for (const session of this.scheduler.settle()) this.loader.check(this.of(session));
    await this.loader.load();
  }

  /** Returns the sessions that the plan has ended. */
  afterCommit(plan: PlanView): CachedSession[] {
    const ended: CachedSession[] = [];
    for (const { task } of plan.results) this.cursorOf(task.queue).forget(task.index);
    for (const session of plan.changedSessions) {
      const cached = this.of(session);
      if (!session.ended) this.loader.check(cached);
      else if (!cached.closedOut) {
        this.byKey.delete(session.key);
        this.gates.ended(cached);
        ended.push(cached);
      }
      cached.closedOut = session.ended;
    }
    return ended;
  }

  /** By session. They are read ahead of the other tasks, since they wait for nothing but their answers. */
  private async readHandovers(facts: store.SessionFactsRow[]): Promise<Map<number, store.OpenHandover[]>> {
    const found = new Map<number, store.OpenHandover[]>();
    for (const { key } of this.recovered ? facts : []) {
      const cached = this.byKey.get(key);
      if (!cached?.handoversUnread) continue;
      cached.handoversUnread = false;
      found.set(key, []);
    }
    for (const handover of found.size > 0 ? await store.readOpenHandovers(this.db, [...found.keys()]) : [])
      found.get(handover.sessionKey)?.push(handover);
    return found;
  }

  private async restoreTags(keys: number[]): Promise<void> {
    for (const { key, tag, engine } of keys.length > 0 ? await store.readTagEngines(this.db, keys) : []) {
      const session = this.byKey.get(key)?.session;
      if (session) this.scheduler.apply({ kind: 'tag-restored', session, tag, name: engine });
    }
  }
}
