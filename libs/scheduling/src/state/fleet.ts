/**
 * A pool's engines, sorted into classes.
 *
 * Testing each engine for each placement costs the size of the fleet. Classes by equal properties do not help, since
 * names and free memory make every engine unique. So engines are classed by their answers to the conditions that are
 * in use: a new condition is put to each engine once, and a placement then looks at classes only.
 */
import { numberOf, type Properties } from '../conditions/condition.ts';
import { EngineClass } from './engine-class.ts';
import type { Engine, Predicate } from './index.ts';

/** This many unused predicates are kept for the next session that asks them. The price is needlessly fine classes. */
const SPARE_PREDICATES = 64;

export class Fleet {
  readonly engines = new Map<string, Engine>();
  classes = new Map<string, EngineClass>();
  /** Changes whenever a class comes or goes. */
  version = 0;
  freeEngines = 0;
  slots = 0;
  tierOf: (properties: Properties) => number = () => 0;

  private readonly predicates = new Map<string, Predicate>();
  private unusedPredicates = 0;
  private nextPredicateId = 0;
  private uses = 0;

  add(engine: Engine): void {
    this.engines.set(engine.name, engine);
    this.slots += engine.slots;
    this.enter(engine, this.classify(engine));
  }

  remove(engine: Engine): void {
    this.engines.delete(engine.name);
    this.slots -= engine.slots;
    this.leave(engine);
  }

  /** Call when an engine's properties or cached blobs have changed. */
  reclassify(engine: Engine): void {
    const engineClass = this.classify(engine);
    if (engineClass === engine.engineClass) return;
    this.leave(engine);
    this.enter(engine, engineClass);
  }

  /** Call when `engine.free` may have changed. */
  refresh(engine: Engine): void {
    if (!engine.free) this.unlist(engine);
    else if (engine.freeIndex < 0) this.touch(engine);
  }

  /** Call when an engine starts or ends a task: it goes to the back of the turn. */
  touch(engine: Engine): void {
    engine.lastUsed = ++this.uses;
    this.unlist(engine);
    this.list(engine);
  }

  setTiers(tierOf: Fleet['tierOf']): void {
    this.tierOf = tierOf;
    this.regroup((passes) => passes);
  }

  /** The predicate that `key` names, made by `create` if it is new. Each call needs one `release`. */
  acquire(key: string, create: () => Predicate['test']): Predicate {
    let predicate = this.predicates.get(key);
    if (!predicate) {
      predicate = { id: this.nextPredicateId++, test: create(), users: 0 };
      this.predicates.set(key, predicate);
      this.split(predicate);
    } else if (predicate.users === 0) this.unusedPredicates--;
    predicate.users++;
    return predicate;
  }

  release(predicate: Predicate): void {
    if (--predicate.users > 0) return;
    if (++this.unusedPredicates <= Math.max(SPARE_PREDICATES, this.predicates.size / 2)) return;
    for (const [key, { users }] of this.predicates) if (users === 0) this.predicates.delete(key);
    this.unusedPredicates = 0;
    this.regroup((passes) => passes.filter(({ users }) => users > 0));
  }

  private classify(engine: Engine): EngineClass {
    const passes = [...this.predicates.values()].filter(({ test }) => test(engine));
    const priority = numberOf(engine.properties.get('priority')) || 0;
    return this.classFor(this.tierOf(engine.properties), priority, passes);
  }

  private classFor(tier: number, priority: number, passes: Predicate[]): EngineClass {
    const key = `${tier} ${priority} ${passes.map(({ id }) => id).join()}`;
    let engineClass = this.classes.get(key);
    if (!engineClass) {
      this.classes.set(key, (engineClass = new EngineClass(key, tier, priority, new Set(passes))));
      this.version++;
    }
    return engineClass;
  }

  private split(predicate: Predicate): void {
    for (const { engines, tier, priority, passes } of [...this.classes.values()]) {
      const passing = [...engines].filter(predicate.test);
      if (passing.length === 0) continue;
      const engineClass = this.classFor(tier, priority, [...passes, predicate]);
      for (const engine of passing.sort(byLastUse)) {
        this.leave(engine);
        this.enter(engine, engineClass);
      }
    }
  }

  /** Makes all classes anew from the answers already known. */
  private regroup(keep: (passes: Predicate[]) => Predicate[]): void {
    const successors = new Map<EngineClass, EngineClass[]>();
    this.classes = new Map();
    this.version++;
    for (const engine of [...this.engines.values()].sort(byLastUse)) {
      const old = engine.engineClass;
      const tier = this.tierOf(engine.properties);
      const byTier = successors.get(old) ?? [];
      successors.set(old, byTier);
      const engineClass = (byTier[tier] ??= this.classFor(tier, old.priority, keep([...old.passes])));
      this.unlist(engine);
      this.enter(engine, engineClass);
    }
  }

  private enter(engine: Engine, engineClass: EngineClass): void {
    engine.engineClass = engineClass;
    engineClass.engines.add(engine);
    this.list(engine);
  }

  private leave(engine: Engine): void {
    this.unlist(engine);
    const { engines, key } = engine.engineClass;
    engines.delete(engine);
    if (engines.size > 0) return;
    this.classes.delete(key);
    this.version++;
  }

  private list(engine: Engine): void {
    if (!engine.free) return;
    engine.engineClass.free.append(engine);
    this.freeEngines++;
  }

  private unlist(engine: Engine): void {
    if (engine.freeIndex < 0) return;
    engine.engineClass.free.remove(engine);
    this.freeEngines--;
  }
}

function byLastUse(a: Engine, b: Engine): number {
  return a.lastUsed - b.lastUsed;
}
