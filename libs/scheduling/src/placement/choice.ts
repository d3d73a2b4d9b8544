/** Which engine takes a task: among the eligible, the highest tier, then the highest score, then by selection. */
import type {
  Candidates,
  Engine,
  EngineClass,
  FreeList,
  Placement,
  Pool,
  SelectionRule,
  TaskQueue,
} from '../state/index.ts';
import { isWarm } from '../state/index.ts';
import { candidatesOf, classScore } from './candidates.ts';
import { roomRefusal, standingRefusal } from './refusal.ts';

/** Less than 1, so that any whole preference outweighs a warm host. */
const WARM_HOST_SCORE = 0.5;
const SHARED_PLACEMENTS = 8;

export interface Choice {
  engine: Engine;
  placement: Placement;
}

/** Attempts live long and their placements are few, so a class keeps its last ones for reuse. */
function sharedPlacement({ placements, tier }: EngineClass, score: number): Placement {
  for (const placement of placements) if (placement.score === score) return placement;
  if (placements.length === SHARED_PLACEMENTS) placements.shift();
  const placement: Placement = { tier, score, via: 'choice' };
  placements.push(placement);
  return placement;
}

/** What the policies hold against an engine, or undefined if they have nothing. */
export function penaltyOf(pool: Pool, queue: TaskQueue, engine: Engine): number | undefined {
  let sum: number | undefined;
  for (const score of pool.steps.score ?? []) {
    const part = score(queue, engine);
    if (part !== undefined) sum = (sum ?? 0) + part;
  }
  return sum;
}

/** An engine with a penalty gets nothing for a warm host, so it loses to a clean one however small that is. */
function warmth({ environment }: TaskQueue, engine: Engine): number {
  return isWarm(engine, environment) ? WARM_HOST_SCORE : 0;
}

export function placementOn(pool: Pool, queue: TaskQueue, engine: Engine, via: Placement['via']): Placement {
  const score =
    classScore(candidatesOf(pool, queue), engine) + (penaltyOf(pool, queue, engine) ?? warmth(queue, engine));
  return { tier: engine.engineClass.tier, score, via };
}

type Avoids = (engine: Engine) => boolean;

class Search {
  best: Engine | undefined;
  tier = Infinity;
  score = -Infinity;
  private merit = 0;
  private readonly rule: SelectionRule;

  constructor(
    private readonly pool: Pool,
    private readonly queue: TaskQueue,
    private readonly random: () => number,
    private readonly avoids: Avoids | undefined,
  ) {
    this.rule = queue.session.selection;
  }

  /** Engines that only this session knows to be special, and that no class's order would bring up. */
  among(engines: Iterable<Engine>, candidates: Candidates): void {
    for (const engine of engines) {
      const base = classScore(candidates, engine);
      const lead = this.tier - engine.engineClass.tier || base + WARM_HOST_SCORE - this.score;
      if (engine.freeIndex >= 0 && !Number.isNaN(base) && lead >= 0) this.consider(engine, base);
    }
  }

  /** Walks a class's free engines in the selection's order, past those that are refused or have a penalty. */
  inClass({ engines, oldest, newest }: FreeList, base: number): void {
    const { from, looks } = this.rule;
    let engine = from === 'oldest' ? oldest : newest;
    if (from === 'anywhere') engine = engines[Math.floor(this.random() * engines.length)];
    for (let left = looks, unseen = engines.length; engine && left > 0 && unseen > 0; unseen--) {
      if (this.consider(engine, base)) left--;
      engine = from === 'newest' ? engine.older : (engine.newer ?? oldest);
    }
  }

  /** False if the engine is refused or has a penalty. */
  private consider(engine: Engine, base: number): boolean {
    const { pool, queue } = this;
    if (standingRefusal(pool, queue, engine) || roomRefusal(pool, queue, engine)) return false;
    if (this.avoids?.(engine)) return false;

    const { tier } = engine.engineClass;
    const penalty = penaltyOf(pool, queue, engine);
    const score = base + (penalty ?? warmth(queue, engine));
    const lead = this.tier - tier || score - this.score;
    if (lead < 0) return penalty === undefined;
    const merit = this.rule.merit(engine, queue.session, this.random);
    if (lead > 0 || (merit - this.merit || this.recencyLead(engine)) > 0) {
      this.best = engine;
      this.tier = tier;
      this.score = score;
      this.merit = merit;
    }
    return penalty === undefined;
  }

  private recencyLead(engine: Engine): number {
    const newer = engine.lastUsed - (this.best?.lastUsed ?? 0);
    return this.rule.from === 'newest' ? newer : -newer;
  }
}

/** The best free engine for a task of the queue. */
export function chooseEngine(pool: Pool, queue: TaskQueue, random: () => number, avoids?: Avoids): Choice | undefined {
  const { session, environment } = queue;
  const candidates = candidatesOf(pool, queue);
  const search = new Search(pool, queue, random, avoids);

  const maxEngines = session.capped ? session.options.maxEngines : undefined;
  if (maxEngines !== undefined && session.engines.size >= maxEngines) search.among(session.engines.keys(), candidates);
  else {
    if (environment) search.among(environment.engines, candidates);
    for (const { tier, index, free } of candidates.eligible) {
      const base = candidates.scores[index] as number;
      if (tier > search.tier || (tier === search.tier && base < search.score)) break;
      if (free.oldest) search.inClass(free, base);
    }
  }
  return search.best && { engine: search.best, placement: sharedPlacement(search.best.engineClass, search.score) };
}
