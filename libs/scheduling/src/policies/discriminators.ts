/** A task runs only where its own and its session's conditions pass. The fleet sorts its engines by the answers. */
import { compileCondition, type Condition } from '../conditions/condition.ts';
import type { Fleet, Policy, Pool, Predicate, Requirements, TaskQueue } from '../state/index.ts';
import { tally } from '../structures/tally.ts';

function requirementsOf(fleet: Fleet, { session: { spec }, shape }: TaskQueue): Requirements {
  const predicateOf = (condition: Condition): Predicate =>
    fleet.acquire(JSON.stringify(condition), () => {
      const test = compileCondition(condition);
      return (engine) => test(engine.properties);
    });
  const hasAll = (what: 'features' | 'cached', names: string[] = []): Predicate | undefined =>
    names.length === 0
      ? undefined
      : fleet.acquire(`${what} ${names.join()}`, () => (engine) => names.every((name) => engine[what].has(name)));

  const amounts = shape.slots > 1 ? [['slots', shape.slots] as const, ...shape.resources] : shape.resources;
  const largeEnough = amounts.map(([property, value]): Condition => ({ property, op: 'greaterOrEqual', value }));
  const ahead = [...spec.ahead, ...shape.ahead];
  const features = [...(spec.features ?? []), ...(shape.features ?? [])];
  return {
    required: [...spec.require, ...shape.require, ...largeEnough].map((condition) => ({
      predicate: predicateOf(condition),
      condition,
    })),
    preferred: [...spec.prefer, ...shape.prefer].map(({ condition, score }) => ({
      predicate: predicateOf(condition),
      score,
    })),
    features,
    featured: hasAll('features', features),
    synced: hasAll('cached', ahead),
    ahead,
    candidates: undefined,
  };
}

function keyOf({
  session: { spec },
  shape: { ahead, features, require, prefer, slots, resources },
}: TaskQueue): string {
  return JSON.stringify([
    spec.require,
    spec.prefer,
    spec.ahead,
    spec.features,
    ahead,
    features,
    require,
    prefer,
    slots,
    resources,
  ]);
}

export function discriminators({ fleet }: Pool): Policy & { inUse: () => number } {
  const shared = new Map<string, Requirements>();
  const queues = new Map<string, number>();
  return {
    queueAdded(queue) {
      const key = keyOf(queue);
      shared.set(key, (queue.requirements = shared.get(key) ?? requirementsOf(fleet, queue)));
      tally(queues, key, 1);
    },
    sessionRemoved({ allQueues }) {
      for (const queue of allQueues) {
        const [key, { required, preferred, synced, featured }] = [keyOf(queue), queue.requirements];
        tally(queues, key, -1);
        if (queues.has(key)) continue;
        shared.delete(key);
        for (const { predicate } of [...required, ...preferred]) fleet.release(predicate);
        for (const predicate of [synced, featured]) if (predicate) fleet.release(predicate);
      }
    },
    inUse: () => shared.size,
  };
}
