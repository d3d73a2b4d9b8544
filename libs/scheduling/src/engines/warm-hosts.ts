import type { Engine } from './engine.ts';

/**
 * Which engines have an idle host for which environment. Engines do not report this: it is worked out by the rule
 * that they follow, so a crashed host costs one wrong guess and no messages.
 */
export class WarmHosts {
  private readonly engines = new Map<string, Set<Engine>>();

  enginesWith(environment: string): ReadonlySet<Engine> | undefined {
    return this.engines.get(environment);
  }

  take(engine: Engine, environment: string): void {
    const warm = engine.idleHosts.lastIndexOf(environment);
    if (warm >= 0) this.removeIdle(engine, warm);
    else if (engine.hosts < engine.slots) engine.hosts++;
    else this.removeIdle(engine, 0);
  }

  giveBack(engine: Engine, environment: string): void {
    engine.idleHosts.push(environment);
    const engines = this.engines.get(environment);
    if (engines) engines.add(engine);
    else this.engines.set(environment, new Set([engine]));
  }

  forget(engine: Engine): void {
    while (engine.idleHosts.length > 0) this.removeIdle(engine, 0);
  }

  private removeIdle(engine: Engine, at: number): void {
    const { idleHosts } = engine;
    const environment = at === idleHosts.length - 1 ? idleHosts.pop() : idleHosts.splice(at, 1)[0];
    if (environment === undefined || idleHosts.includes(environment)) return;
    const engines = this.engines.get(environment);
    engines?.delete(engine);
    if (engines?.size === 0) this.engines.delete(environment);
  }
}
