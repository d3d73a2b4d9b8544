/** Slots, memory, GPUs and named counters. An engine has as much of each as its property of that name says. */
import { numberOf } from '../conditions/discriminator.ts';
import type { Engine } from '../engines/engine.ts';
import type { Shape, TaskQueue } from '../sessions/queue.ts';
import type { Slot } from '../sessions/task.ts';
import type { Refusal } from './refusal.ts';

/** Adds to a tally, which keeps no zeros. */
export function tally<Key>(counts: Map<Key, number>, key: Key, change: number): void {
  const count = (counts.get(key) ?? 0) + change;
  if (count > 0) counts.set(key, count);
  else counts.delete(key);
}

export function useResources(engine: Engine, shape: Shape, sign: 1 | -1): void {
  for (const [name, amount] of shape.resources) tally(engine.usedResources, name, sign * amount);
}

export function resourceRefusal({ shape }: TaskQueue, engine: Engine, vacated: readonly Slot[]): Refusal | undefined {
  let freeSlots = engine.freeSlots;
  for (const slot of vacated) freeSlots += slot.queue.shape.slots;
  if (freeSlots < shape.slots) return { kind: 'busy', wanted: shape.slots, free: freeSlots };

  for (const [resource, wanted] of shape.resources) {
    let free = (numberOf(engine.properties.get(resource)) || 0) - (engine.usedResources.get(resource) ?? 0);
    for (const slot of vacated) free += slot.queue.shape.resources.find(([name]) => name === resource)?.[1] ?? 0;
    if (free < wanted) return { kind: 'short', resource, wanted, free };
  }
  return undefined;
}
