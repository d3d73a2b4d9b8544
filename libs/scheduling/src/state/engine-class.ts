import type { Engine, Placement } from './index.ts';

/** A question about an engine that some session asks. Sessions that ask the same one share it. */
export interface Predicate {
  readonly id: number;
  readonly test: (engine: Pick<Engine, 'properties' | 'cached' | 'features'>) => boolean;
  users: number;
}

/** The free engines of a class, both in order of last use and in an array to draw from. Each change is O(1). */
export class FreeList {
  readonly engines: Engine[] = [];
  oldest: Engine | undefined;
  newest: Engine | undefined;

  append(engine: Engine): void {
    engine.freeIndex = this.engines.push(engine) - 1;
    engine.older = this.newest;
    if (this.newest) this.newest.newer = engine;
    else this.oldest = engine;
    this.newest = engine;
  }

  remove(engine: Engine): void {
    const last = this.engines.pop();
    if (last && last !== engine) {
      this.engines[engine.freeIndex] = last;
      last.freeIndex = engine.freeIndex;
    }
    if (engine.older) engine.older.newer = engine.newer;
    else this.oldest = engine.newer;
    if (engine.newer) engine.newer.older = engine.older;
    else this.newest = engine.older;
    engine.freeIndex = -1;
    engine.older = engine.newer = undefined;
  }
}

/** Engines that nothing now in the pool can tell apart: one tier, one priority, one answer to every predicate. */
export class EngineClass {
  readonly engines = new Set<Engine>();
  readonly free = new FreeList();
  /** Its place among the fleet's classes, until they next change. */
  index = 0;
  readonly placements: Placement[] = [];

  constructor(
    readonly key: string,
    readonly tier: number,
    readonly priority: number,
    readonly passes: Set<Predicate>,
  ) {}
}
