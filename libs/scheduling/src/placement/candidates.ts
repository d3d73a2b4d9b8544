import { compileCondition, type Condition } from '../conditions/discriminator.ts';
import type { EngineClass, Predicate } from '../engines/engine-class.ts';
import type { Engine } from '../engines/engine.ts';
import type { Fleet } from '../engines/fleet.ts';
import type { Pool } from '../pool.ts';
import type { Shape, TaskQueue } from '../sessions/queue.ts';
import type { SessionSpec } from '../sessions/session.ts';
import { barRefusal } from './refusal.ts';

function acquireCondition(fleet: Fleet, condition: Condition): Predicate {
  return fleet.acquire(JSON.stringify(condition), () => {
    const test = compileCondition(condition);
    return (engine) => test(engine.properties);
  });
}

/** What a queue asks of an engine that does not depend on what the engine is doing. Queues that ask alike share it. */
export class Requirements {
  /** With the condition that each stands for, so that a refusal can name it. */
  readonly required: { predicate: Predicate; condition: Condition }[];
  readonly preferred: { predicate: Predicate; condition: Condition; score: number }[];
  /** The blobs that an engine must have first, and the test of that. */
  readonly ahead: string[];
  readonly synced: Predicate | undefined;
  /** The test of the protocol features that its session needs. */
  readonly featured: Predicate | undefined;

  candidates: Candidates | undefined;
  private queues = 0;

  /** Each call needs one `release`. */
  static acquire(pool: Pool, session: SessionSpec, shape: Shape): Requirements {
    const { require, prefer, slots, resources } = shape;
    const key = JSON.stringify([
      session.require,
      session.prefer,
      session.ahead,
      session.features,
      shape.ahead,
      require,
      prefer,
      slots,
      resources,
    ]);
    const requirements = pool.requirements.get(key) ?? new Requirements(key, pool.fleet, session, shape);
    pool.requirements.set(key, requirements);
    requirements.queues++;
    return requirements;
  }

  private constructor(
    private readonly key: string,
    fleet: Fleet,
    session: SessionSpec,
    shape: Shape,
  ) {
    const amounts = shape.slots > 1 ? [['slots', shape.slots] as const, ...shape.resources] : shape.resources;
    const largeEnough = amounts.map(([property, value]): Condition => ({ property, op: 'greaterOrEqual', value }));
    this.required = [...session.require, ...shape.require, ...largeEnough].map((condition) => ({
      predicate: acquireCondition(fleet, condition),
      condition,
    }));
    this.preferred = [...session.prefer, ...shape.prefer].map((preference) => ({
      predicate: acquireCondition(fleet, preference.condition),
      ...preference,
    }));
    const { features = [] } = session;
    if (features.length > 0)
      this.featured = fleet.acquire(
        `can ${features.join()}`,
        () => (engine) => features.every((name) => engine.features.has(name)),
      );
    const ahead = (this.ahead = [...session.ahead, ...shape.ahead]);
    if (ahead.length > 0) {
      this.synced = fleet.acquire(
        `has ${ahead.join()}`,
        () => (engine) => ahead.every((hash) => engine.cached.has(hash)),
      );
    }
  }

  release({ fleet, requirements }: Pool): void {
    if (--this.queues > 0) return;
    requirements.delete(this.key);
    for (const { predicate } of [...this.required, ...this.preferred]) fleet.release(predicate);
    for (const predicate of [this.synced, this.featured]) if (predicate) fleet.release(predicate);
  }
}

/** The classes that pass a queue's discriminators, best first. They are worked out again only when classes change. */
export interface Candidates {
  version: number;
  eligible: EngineClass[];
  /** Those that would be eligible if they had the queue's large blobs. */
  lacking: EngineClass[];
  /** By the class's index: the sum of the preferences that it matches, or NaN if it is not eligible. */
  scores: number[];
}

export function candidatesOf({ fleet }: Pool, { requirements }: TaskQueue): Candidates {
  if (requirements.candidates?.version === fleet.version) return requirements.candidates;
  const { required, preferred, synced, featured } = requirements;

  const classes = [...fleet.classes.values()];
  const scores = classes.map((engineClass, index) => {
    engineClass.index = index;
    const { passes } = engineClass;
    if (!required.every(({ predicate }) => passes.has(predicate)) || (featured && !passes.has(featured))) return NaN;
    return preferred.reduce((sum, { predicate, score }) => (passes.has(predicate) ? sum + score : sum), 0);
  });
  const scoreOf = ({ index }: EngineClass): number => scores[index] as number;
  const passing = classes.filter((each) => !Number.isNaN(scoreOf(each)));
  passing.sort((a, b) => a.tier - b.tier || scoreOf(b) - scoreOf(a));

  const lacking = synced ? passing.filter(({ passes }) => !passes.has(synced)) : [];
  for (const { index } of lacking) scores[index] = NaN;
  const eligible = passing.filter((each) => !Number.isNaN(scoreOf(each)));
  return (requirements.candidates = { version: fleet.version, eligible, lacking, scores });
}

/** NaN if the engine's class is not eligible. */
export function classScore({ scores }: Candidates, { engineClass }: Engine): number {
  return scores[engineClass.index] as number;
}

/** How many engines pass a queue's discriminators, and how many of those its session has not barred. */
export function countUsableEngines(pool: Pool, queue: TaskQueue): { passing: number; usable: number } {
  const { eligible, lacking } = candidatesOf(pool, queue);
  const classes = new Set([...eligible, ...lacking]);
  let passing = 0;
  for (const { engines } of classes) passing += engines.size;

  const { session } = queue;
  let barred = 0;
  for (const name of new Set([...session.listings.keys(), ...session.setupFailures.keys()])) {
    const engine = pool.fleet.engines.get(name);
    if (engine && classes.has(engine.engineClass) && barRefusal(session, engine)) barred++;
  }
  return { passing, usable: passing - barred };
}
