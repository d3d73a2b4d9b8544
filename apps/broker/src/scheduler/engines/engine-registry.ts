import { effectiveProperties, type EngineFacts } from '@gridloom/admission';
import { decodeProperties, type Report } from '@gridloom/proto';
import type { EngineSpec, EngineView, Scheduler } from '@gridloom/scheduling';
import { type Database, readEngines } from '@gridloom/store';

export interface RegisteredFacts extends EngineFacts {
  readonly instance: string;
  /** The address of its broker. */
  address: string;
  /** By an admin, and by its own shutdown. */
  drained: boolean;
  leaving: boolean;
}

/** An engine's process, as the scheduler knows it. */
export interface RegisteredEngine extends RegisteredFacts {
  readonly engine: EngineView;
  connection: number;
}

export function specOf(facts: RegisteredFacts, cached: string[] = [], features: string[] = []): EngineSpec {
  const { name, slots, drained, leaving } = facts;
  return { name, slots, properties: effectiveProperties(facts), draining: drained || leaving, cached, features };
}

/** Joins what each engine says of itself with what admins have set for it. */
export class EngineRegistry {
  private readonly byEngine = new WeakMap<EngineView, RegisteredEngine>();

  constructor(
    private readonly db: Database,
    private readonly scheduler: Scheduler,
  ) {}

  of(engine: EngineView): RegisteredEngine {
    return this.byEngine.get(engine) as RegisteredEngine;
  }

  named(name: string): RegisteredEngine | undefined {
    const engine = this.scheduler.engines().get(name);
    return engine && this.byEngine.get(engine);
  }

  /** By an admin or with its group, as opposed to by its own shutdown. */
  isDrained(engine: EngineView): boolean {
    return this.of(engine).drained || engine.group?.drained === true;
  }

  admit(facts: RegisteredFacts): RegisteredEngine {
    this.scheduler.apply({ kind: 'engine-added', spec: specOf(facts) });
    const registered = { ...facts, engine: this.scheduler.engines().get(facts.name) as EngineView, connection: 0 };
    this.byEngine.set(registered.engine, registered);
    return registered;
  }

  /** Takes in what an admin has set. */
  async reload(name: string, vacate: boolean): Promise<void> {
    const [stored] = await readEngines(this.db, [name]);
    const registered = this.named(name);
    if (!stored || !registered) return;
    registered.customProperties = stored.customProperties;
    registered.drained = stored.drained;
    const { engine, drained, leaving } = registered;
    this.scheduler.apply({ kind: 'engine-described', engine, properties: effectiveProperties(registered) });
    this.scheduler.apply({ kind: 'engine-draining', engine, draining: drained || leaving });
    if (vacate) this.scheduler.apply({ kind: 'engine-vacated', engine });
  }

  /** Takes in what a report says of the engine itself. */
  hear(registered: RegisteredEngine, { draining, cached, properties }: Report): void {
    const { engine } = registered;
    registered.leaving ||= draining;
    if (draining) this.scheduler.apply({ kind: 'engine-draining', engine, draining });
    for (const [hash, has] of Object.entries(cached))
      this.scheduler.apply({ kind: 'blob-cached', engine, hash, cached: has });
    if (Object.keys(properties).length === 0) return;
    registered.properties = decodeProperties(properties);
    this.scheduler.apply({ kind: 'engine-described', engine, properties: effectiveProperties(registered) });
  }
}
