/**
 * Which engines keep something for which session or environment, such as hosts and persistent commands, and so must
 * hear of a pause or an end. None of this is stored: each hello lists it again.
 */
import type { Hello, Orders } from '@gridloom/proto';
import type { Engine, Plan, Pool, Session } from '@gridloom/scheduling';

/** A relation between ids and engines, which can be emptied from either side. */
class Visitors {
  private readonly engines = new Map<string, Set<Engine>>();
  private readonly ids = new WeakMap<Engine, Set<string>>();

  add(id: string, engine: Engine): void {
    if (this.engines.get(id)?.has(engine)) return;
    this.engines.set(id, (this.engines.get(id) ?? new Set<Engine>()).add(engine));
    this.ids.set(engine, (this.ids.get(engine) ?? new Set<string>()).add(id));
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

  forget(engine: Engine): void {
    for (const id of this.ids.get(engine) ?? []) this.engines.get(id)?.delete(engine);
    this.ids.delete(engine);
  }
}

export class Visits {
  private readonly sessions = new Visitors();
  private readonly environments = new Visitors();
  private readonly paused = new WeakSet<Session>();
  private readonly drained = new WeakMap<Engine, boolean>();
  private hellos: [Engine, Hello][] = [];

  constructor(private readonly pool: Pool) {}

  greet(engine: Engine, hello: Hello): void {
    this.hellos.push([engine, hello]);
    this.drained.delete(engine);
  }

  add({ spec, environment }: Session, engine: Engine): void {
    this.sessions.add(spec.id, engine);
    if (environment) this.environments.add(environment.id, engine);
  }

  /** Adds to each engine's orders what the plan means for it. `isDrained` leaves out an engine's own shutdown. */
  tell(plan: Plan, ordersOf: (engine: Engine) => Orders, isDrained: (engine: Engine) => boolean): void {
    for (const [engine, hello] of this.hellos.splice(0)) this.catchUp(engine, hello, ordersOf(engine));
    for (const engine of plan.changedEngines) {
      if (this.pool.fleet.engines.get(engine.name) !== engine) {
        this.sessions.forget(engine);
        this.environments.forget(engine);
      } else if (this.drained.get(engine) !== isDrained(engine)) {
        this.drained.set(engine, (ordersOf(engine).drained = isDrained(engine)));
      }
    }
    for (const session of plan.changedSessions) {
      const { spec, paused, ended, environment } = session;
      if (paused !== this.paused.has(session)) {
        this.paused[paused ? 'add' : 'delete'](session);
        for (const engine of this.sessions.of(spec.id)) ordersOf(engine).paused[spec.id] = paused;
      }
      if (!ended) continue;
      for (const engine of this.sessions.end(spec.id)) ordersOf(engine).endedSessions.push(spec.id);
      if (!environment || this.pool.environments.has(environment.id)) continue;
      for (const engine of this.environments.end(environment.id))
        ordersOf(engine).endedEnvironments.push(environment.id);
    }
  }

  private catchUp(engine: Engine, { sessions, environments }: Hello, orders: Orders): void {
    for (const id of sessions) {
      const session = this.pool.sessions.get(id);
      if (!session || session.ended) orders.endedSessions.push(id);
      else {
        this.add(session, engine);
        orders.paused[id] = session.paused;
      }
    }
    for (const id of environments) {
      if (this.pool.environments.has(id)) this.environments.add(id, engine);
      else orders.endedEnvironments.push(id);
    }
  }
}
