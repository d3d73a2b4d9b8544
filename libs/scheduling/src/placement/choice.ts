/** Which engine takes a task: among the eligible, the highest tier, then the highest score, then by selection. */
import type { FreeList } from '../engines/engine-class.ts';
import type { Engine } from '../engines/engine.ts';
import { SELECTION_RULES, type SelectionRule } from '../engines/selection.ts';
import type { Pool } from '../pool.ts';
import { greyFailures, greylistScore } from '../sessions/greylist.ts';
import type { TaskQueue } from '../sessions/queue.ts';
import type { Placement, Task } from '../sessions/task.ts';
import { type Candidates, candidatesOf } from './candidates.ts';
import { roomRefusal, standingRefusal } from './refusal.ts';

/** Less than 1, so that any whole preference outweighs a warm host. */
export const WARM_HOST_SCORE = 0.5;
/** How many engines with a warm host are compared. Missing a warm one costs a host's start and breaks no rule. */
const WARM_LOOKS = 8;

export interface Choice extends Placement {
  engine: Engine;
}

/** A greylisted engine gets nothing for a warm host, so it loses to a clean one however small the penalty. */
function ownScore(pool: Pool, { session, environment }: TaskQueue, engine: Engine): number {
  const failures = greyFailures(session, engine);
  if (failures > 0) return greylistScore(pool, failures);
  return environment !== undefined && engine.idleHosts.includes(environment) ? WARM_HOST_SCORE : 0;
}

export function placementOn(pool: Pool, queue: TaskQueue, engine: Engine, via: Placement['via']): Placement {
  const classScore = candidatesOf(pool, queue).scores.get(engine.engineClass) ?? 0;
  return { tier: engine.engineClass.tier, score: classScore + ownScore(pool, queue, engine), via };
}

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
    private readonly copyOf: Task | undefined,
  ) {
    this.rule = SELECTION_RULES[queue.session.spec.options.selection];
  }

  /** Engines that only this session knows to be special, and that no class's order would bring up. */
  among(engines: Iterable<Engine>, { scores }: Candidates, looks: number): void {
    let left = looks;
    for (const engine of engines) {
      const classScore = engine.free ? scores.get(engine.engineClass) : undefined;
      if (classScore !== undefined) this.consider(engine, classScore);
      if (--left === 0) return;
    }
  }

  /** Walks a class's free engines in the selection's order, past those that are refused or greylisted. */
  inClass({ engines, oldest, newest }: FreeList, classScore: number): void {
    const { from, looks } = this.rule;
    let engine = from === 'oldest' ? oldest : newest;
    if (from === 'anywhere') engine = engines[Math.floor(this.random() * engines.length)];
    for (let left = looks, unseen = engines.length; engine && left > 0 && unseen > 0; unseen--) {
      if (this.consider(engine, classScore) && greyFailures(this.queue.session, engine) === 0) left--;
      engine = from === 'newest' ? engine.older : (engine.newer ?? oldest);
    }
  }

  /** False if the engine is refused. */
  private consider(engine: Engine, classScore: number): boolean {
    const { pool, queue } = this;
    if (standingRefusal(queue.session, engine) || roomRefusal(pool, queue, engine)) return false;
    if (this.copyOf?.attempts.some(({ slot }) => slot.engine === engine)) return false;

    const { tier } = engine.engineClass;
    const score = classScore + ownScore(pool, queue, engine);
    const lead = this.tier - tier || score - this.score;
    if (lead < 0) return true;
    const merit = this.rule.merit(engine, queue.session, this.random);
    if (lead > 0 || (merit - this.merit || this.recencyLead(engine)) > 0) {
      this.best = engine;
      this.tier = tier;
      this.score = score;
      this.merit = merit;
    }
    return true;
  }

  private recencyLead(engine: Engine): number {
    const newer = engine.lastUsed - (this.best?.lastUsed ?? 0);
    return this.rule.from === 'newest' ? newer : -newer;
  }
}

/** The best free engine for the queue's next task, or for a copy of `copyOf`. */
export function chooseEngine(pool: Pool, queue: TaskQueue, random: () => number, copyOf?: Task): Choice | undefined {
  const { session, environment } = queue;
  const candidates = candidatesOf(pool, queue);
  const search = new Search(pool, queue, random, copyOf);

  if (session.engines.size >= (session.spec.options.maxEngines ?? Infinity)) {
    search.among(session.engines.keys(), candidates, Infinity);
  } else {
    const warm = environment === undefined ? undefined : pool.warmHosts.enginesWith(environment);
    if (warm) search.among(warm, candidates, WARM_LOOKS);
    // If every warm engine has been seen, no class can gain by warmth.
    const bonus = warm && warm.size > WARM_LOOKS ? WARM_HOST_SCORE : 0;
    for (const { engineClass, score } of candidates.eligible) {
      if (engineClass.tier > search.tier || (engineClass.tier === search.tier && score + bonus < search.score)) break;
      if (engineClass.free.oldest) search.inClass(engineClass.free, score);
    }
  }
  return search.best && { engine: search.best, tier: search.tier, score: search.score, via: 'choice' };
}
