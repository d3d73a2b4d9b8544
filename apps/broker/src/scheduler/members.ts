import { effectiveProperties, type EngineFacts } from '@gridloom/admission';
import { decodeProperties, type Report } from '@gridloom/proto';
import * as scheduling from '@gridloom/scheduling';
import { type Database, readEngines } from '@gridloom/store';

export interface MemberFacts extends EngineFacts {
  readonly instance: string;
  /** The address of its broker. */
  address: string;
  /** By an admin, and by its own shutdown. */
  drained: boolean;
  leaving: boolean;
}

/** An engine's process, as the scheduler knows it. */
export interface Member extends MemberFacts {
  readonly engine: scheduling.Engine;
  connection: number;
}

export function specOf(facts: MemberFacts, cached: string[] = [], features: string[] = []): scheduling.EngineSpec {
  const { name, slots, drained, leaving } = facts;
  return { name, slots, properties: effectiveProperties(facts), draining: drained || leaving, cached, features };
}

/** Joins what each engine says of itself with what admins have set for it. */
export class Members {
  private readonly byEngine = new WeakMap<scheduling.Engine, Member>();

  constructor(
    private readonly db: Database,
    private readonly pool: scheduling.Pool,
  ) {}

  of(engine: scheduling.Engine): Member {
    return this.byEngine.get(engine) as Member;
  }

  named(name: string): Member | undefined {
    const engine = this.pool.fleet.engines.get(name);
    return engine && this.byEngine.get(engine);
  }

  /** By an admin or with its group, as opposed to by its own shutdown. */
  isDrained(engine: scheduling.Engine): boolean {
    return this.of(engine).drained || engine.group?.drained === true;
  }

  admit(facts: MemberFacts): Member {
    const member = { ...facts, engine: scheduling.addEngine(this.pool, specOf(facts)), connection: 0 };
    this.byEngine.set(member.engine, member);
    return member;
  }

  /** Takes in what an admin has set. */
  async reload(name: string, vacate: boolean): Promise<void> {
    const [stored] = await readEngines(this.db, [name]);
    const member = this.named(name);
    if (!stored || !member) return;
    member.customProperties = stored.customProperties;
    member.drained = stored.drained;
    scheduling.setProperties(this.pool, member.engine, effectiveProperties(member));
    scheduling.setDraining(this.pool, member.engine, member.drained || member.leaving);
    if (vacate) scheduling.vacate(this.pool, member.engine, true);
  }

  /** Takes in what a report says of the engine itself. */
  hear(member: Member, { draining, cached, properties }: Report): void {
    const { pool } = this;
    if (draining) {
      member.leaving = true;
      scheduling.setDraining(pool, member.engine, true);
    }
    for (const [hash, has] of Object.entries(cached)) scheduling.setCached(pool, member.engine, hash, has);
    if (Object.keys(properties).length === 0) return;
    member.properties = decodeProperties(properties);
    scheduling.setProperties(pool, member.engine, effectiveProperties(member));
  }
}
