/** Slots, memory, GPUs and named counters. An engine has as much of each as its property of that name says. */
import { numberOf } from '../conditions/condition.ts';
import type { Engine, Refusal, Shape, Slot, TaskQueue } from '../state/index.ts';
import { tally } from '../structures/tally.ts';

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
