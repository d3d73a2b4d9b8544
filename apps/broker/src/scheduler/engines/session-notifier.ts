/**
 * Which engines keep something for which session or environment, such as hosts and persistent commands, and so must
 * hear of a pause or an end. None of this is stored: each hello lists it again.
 */
import type { Hello, Orders } from '@gridloom/proto';
import type { EngineView, PlanView, Scheduler, SessionView } from '@gridloom/scheduling';
import type { CachedSession } from '../sessions/cached-session.ts';
import type { SessionCache } from '../sessions/session-cache.ts';

/** A relation between ids and engines, which can be emptied from either side. */
class EnginesById {
  private readonly engines = new Map<string, Set<EngineView>>();
  private readonly ids = new WeakMap<EngineView, Set<string>>();

  /** False if it was there already. */
  add(id: string, engine: EngineView): boolean {
    if (this.engines.get(id)?.has(engine)) return false;
    this.engines.set(id, (this.engines.get(id) ?? new Set<EngineView>()).add(engine));
    this.ids.set(engine, (this.ids.get(engine) ?? new Set<string>()).add(id));
    return true;
  }

  remove(id: string, engine: EngineView): void {
    this.engines.get(id)?.delete(engine);
    this.ids.get(engine)?.delete(id);
  }

  idsOf(engine: EngineView): string[] {
    return [...(this.ids.get(engine) ?? [])];
  }

  of(id: string): EngineView[] {
    return [...(this.engines.get(id) ?? [])];
  }

  end(id: string): EngineView[] {
    const engines = this.of(id);
    for (const engine of engines) this.ids.get(engine)?.delete(id);
    this.engines.delete(id);
    return engines;
  }
}

export class SessionNotifier {
  private readonly sessions = new EnginesById();
  private readonly environments = new EnginesById();
  private readonly paused = new WeakSet<SessionView>();
  private readonly abandoned = new WeakSet<SessionView>();
  private readonly done = new WeakSet<SessionView>();
  private readonly drained = new WeakMap<EngineView, boolean>();
  private hellos: [EngineView, Hello][] = [];

  constructor(
    private readonly scheduler: Scheduler,
    private readonly cache: SessionCache,
  ) {}

  /** Takes the engine's word for which sessions it knows: what it was sent may never have reached it. */
  greet(engine: EngineView, hello: Hello): void {
    for (const id of this.sessions.idsOf(engine)) if (!hello.sessions.includes(id)) this.leave(id, engine);
    for (const id of hello.sessions) {
      const session = this.scheduler.sessions().get(id);
      if (session && !session.ended) this.add(this.cache.of(session), engine);
    }
    this.hellos.push([engine, hello]);
    this.drained.delete(engine);
  }

  /** For a new scheduler: until an engine says otherwise, it may have stop commands to run. */
  expectAll(): void {
    for (const session of this.scheduler.sessions().values()) {
      const cached = this.cache.of(session);
      if (cached.engines === 0 || !cached.record.runtime.perEngine?.stop.length) continue;
      for (const engine of this.scheduler.engines().values()) this.add(cached, engine);
    }
  }

  /** True if the engine is new to the session. */
  add({ session, record }: CachedSession, engine: EngineView): boolean {
    if (!this.sessions.add(record.id, engine)) return false;
    if (session.spec.environment) this.environments.add(session.spec.environment.id, engine);
    if (record.runtime.perEngine?.stop.length) this.scheduler.apply({ kind: 'stop-commands-owed', session, engine });
    return true;
  }

  leave(id: string, engine: EngineView): void {
    this.sessions.remove(id, engine);
    const session = this.scheduler.sessions().get(id);
    if (session) this.scheduler.apply({ kind: 'stop-commands-done', session, engine });
  }

  forget(engine: EngineView): void {
    for (const id of this.sessions.idsOf(engine)) this.leave(id, engine);
    for (const id of this.environments.idsOf(engine)) this.environments.remove(id, engine);
  }

  /** Adds to each engine's orders what the plan means for it. `isDrained` leaves out an engine's own shutdown. */
  tell(plan: PlanView, ordersOf: (engine: EngineView) => Orders, isDrained: (engine: EngineView) => boolean): void {
    for (const [engine, hello] of this.hellos.splice(0)) this.catchUp(engine, hello, ordersOf(engine));
    for (const engine of plan.changedEngines) {
      const drained = isDrained(engine);
      if (this.drained.get(engine) !== drained) this.drained.set(engine, (ordersOf(engine).drained = drained));
    }
    for (const session of plan.changedSessions) {
      const { spec, paused, done, ended } = session;
      if (paused !== this.paused.has(session)) {
        this.paused[paused ? 'add' : 'delete'](session);
        for (const engine of this.sessions.of(spec.id)) ordersOf(engine).paused[spec.id] = paused;
      }
      if (session.abandoned && !this.abandoned.has(session)) {
        this.abandoned.add(session);
        for (const engine of this.sessions.of(spec.id)) ordersOf(engine).cancelledSessions.push(spec.id);
      }
      if (done && !this.done.has(session)) {
        this.done.add(session);
        for (const engine of this.sessions.of(spec.id)) ordersOf(engine).endedSessions.push(spec.id);
      }
      if (!ended) continue;
      this.sessions.end(spec.id);
      const id = spec.environment?.id;
      if (!id || this.scheduler.hasEnvironment(id)) continue;
      for (const engine of this.environments.end(id)) ordersOf(engine).endedEnvironments.push(id);
    }
  }

  private catchUp(engine: EngineView, { sessions, environments }: Hello, orders: Orders): void {
    for (const id of sessions) {
      const session = this.scheduler.sessions().get(id);
      if (!session || session.done) orders.endedSessions.push(id);
      else orders.paused[id] = session.paused;
      if (session?.abandoned) orders.cancelledSessions.push(id);
    }
    for (const id of environments) {
      if (this.scheduler.hasEnvironment(id)) this.environments.add(id, engine);
      else orders.endedEnvironments.push(id);
    }
  }
}
