/**
 * Which engines keep something for which session or environment, such as hosts and persistent commands, and so must
 * hear of a pause or an end. None of this is stored: each hello lists it again.
 */
import type { Hello, Orders } from '@gridloom/proto';
import { type Engine, engineLeft, type Plan, type Pool, type Session } from '@gridloom/scheduling';
import type { Book } from './book.ts';
import type { Books } from './books.ts';

/** A relation between ids and engines, which can be emptied from either side. */
class Visitors {
  private readonly engines = new Map<string, Set<Engine>>();
  private readonly ids = new WeakMap<Engine, Set<string>>();

  /** False if it was there already. */
  add(id: string, engine: Engine): boolean {
    if (this.engines.get(id)?.has(engine)) return false;
    this.engines.set(id, (this.engines.get(id) ?? new Set<Engine>()).add(engine));
    this.ids.set(engine, (this.ids.get(engine) ?? new Set<string>()).add(id));
    return true;
  }

  remove(id: string, engine: Engine): void {
    this.engines.get(id)?.delete(engine);
    this.ids.get(engine)?.delete(id);
  }

  idsOf(engine: Engine): string[] {
    return [...(this.ids.get(engine) ?? [])];
  }

  of(id: string): Engine[] {
    return [...(this.engines.get(id) ?? [])];
  }

  end(id: string): Engine[] {
    const engines = this.of(id);
    for (const engine of engines) this.ids.get(engine)?.delete(id);
    this.engines.delete(id);
    return engines;
  }
}

export class Visits {
  private readonly sessions = new Visitors();
  private readonly environments = new Visitors();
  private readonly paused = new WeakSet<Session>();
  private readonly abandoned = new WeakSet<Session>();
  private readonly done = new WeakSet<Session>();
  private readonly drained = new WeakMap<Engine, boolean>();
  private hellos: [Engine, Hello][] = [];

  constructor(
    private readonly pool: Pool,
    private readonly books: Books,
  ) {}

  /** Takes the engine's word for which sessions it knows: what it was sent may never have reached it. */
  greet(engine: Engine, hello: Hello): void {
    for (const id of this.sessions.idsOf(engine)) if (!hello.sessions.includes(id)) this.leave(id, engine);
    for (const id of hello.sessions) {
      const session = this.pool.sessions.get(id);
      if (session && !session.ended) this.add(this.books.bookOf(session), engine);
    }
    this.hellos.push([engine, hello]);
    this.drained.delete(engine);
  }

  /** For a new scheduler: until an engine says otherwise, it may have stop commands to run. */
  expectAll(): void {
    for (const session of this.pool.sessions.values()) {
      const book = this.books.bookOf(session);
      if (book.engines === 0 || !book.record.runtime.perEngine?.stop.length) continue;
      for (const engine of this.pool.fleet.engines.values()) this.add(book, engine);
    }
  }

  /** True if the engine is new to the session. */
  add({ session, record }: Book, engine: Engine): boolean {
    if (!this.sessions.add(record.id, engine)) return false;
    if (session.environment) this.environments.add(session.environment.id, engine);
    if (record.runtime.perEngine?.stop.length) session.lingering.add(engine);
    return true;
  }

  leave(id: string, engine: Engine): void {
    this.sessions.remove(id, engine);
    const session = this.pool.sessions.get(id);
    if (session) engineLeft(this.pool, session, engine);
  }

  forget(engine: Engine): void {
    for (const id of this.sessions.idsOf(engine)) this.leave(id, engine);
    for (const id of this.environments.idsOf(engine)) this.environments.remove(id, engine);
  }

  /** Adds to each engine's orders what the plan means for it. `isDrained` leaves out an engine's own shutdown. */
  tell(plan: Plan, ordersOf: (engine: Engine) => Orders, isDrained: (engine: Engine) => boolean): void {
    for (const [engine, hello] of this.hellos.splice(0)) this.catchUp(engine, hello, ordersOf(engine));
    for (const engine of plan.changedEngines) {
      const drained = isDrained(engine);
      if (this.drained.get(engine) !== drained) this.drained.set(engine, (ordersOf(engine).drained = drained));
    }
    for (const session of plan.changedSessions) {
      const { spec, paused, done, ended, environment } = session;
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
      if (!environment || this.pool.environments.has(environment.id)) continue;
      for (const engine of this.environments.end(environment.id))
        ordersOf(engine).endedEnvironments.push(environment.id);
    }
  }

  private catchUp(engine: Engine, { sessions, environments }: Hello, orders: Orders): void {
    for (const id of sessions) {
      const session = this.pool.sessions.get(id);
      if (!session || session.done) orders.endedSessions.push(id);
      else orders.paused[id] = session.paused;
      if (session?.abandoned) orders.cancelledSessions.push(id);
    }
    for (const id of environments) {
      if (this.pool.environments.has(id)) this.environments.add(id, engine);
      else orders.endedEnvironments.push(id);
    }
  }
}
