/** Why tasks wait, as data. The refusals are those that placement itself got. */
import type { Condition } from '../conditions/condition.ts';
import { admits, engineRefusal, queueRefusal } from '../placement/refusal.ts';
import type { Pool, Refusal, Slot, Task, TaskQueue } from '../state/index.ts';

export interface QueueExplanation {
  /** What holds the queue back whatever the engines do. */
  hold: Refusal | undefined;
  engines: number;
  /** Engines by their reason, most first. The refusal is one of those counted. */
  refusals: { refusal: Refusal; engines: number }[];
  free: number;
}

export type TaskHold = { kind: 'back-off' | 'affinity' | 'elsewhere'; remainingMs: number; engine?: string };

function groupKey(refusal: Refusal): string | Condition {
  if ('words' in refusal) return refusal.words;
  if (refusal.kind === 'discriminated') return refusal.condition;
  if (refusal.kind === 'short') return `short ${refusal.resource}`;
  if (refusal.kind === 'outdated') return `outdated ${refusal.feature}`;
  return refusal.kind === 'limit' ? `limit ${refusal.tag}` : refusal.kind;
}

/** It asks about every engine, which is fine for a person's question and for nothing else. */
export function explainQueue(pool: Pool, queue: TaskQueue): QueueExplanation {
  const groups = new Map<string | Condition, { refusal: Refusal; engines: number }>();
  let free = 0;
  for (const engine of pool.fleet.engines.values()) {
    const refusal = engineRefusal(pool, queue, engine);
    if (!refusal) {
      free++;
      continue;
    }
    const group = groups.get(groupKey(refusal)) ?? { refusal, engines: 0 };
    group.engines++;
    groups.set(groupKey(refusal), group);
  }
  const refusals = [...groups.values()].sort((a, b) => b.engines - a.engines);
  return { hold: queueRefusal(pool, queue), engines: pool.fleet.engines.size, refusals, free };
}

/** The running tasks that hold what a queue lacks: a limit's tag, or else the room on the engines that it could use. */
export function holdersFor(pool: Pool, queue: TaskQueue, hold: Refusal | undefined): Slot[] {
  if (hold && !('tag' in hold)) return [];
  const slots = [...pool.shares.sessionsWithSlots].flatMap((session) => session.slots);
  return slots.filter((slot) => (hold ? slot.queue.shape.limits.includes(hold.tag) : admits(pool, queue, slot.engine)));
}

export function explainHold(pool: Pool, { state, particulars: { hold } }: Task): TaskHold | undefined {
  if (state !== 'held' || !hold) return undefined;
  const remainingMs = Math.max(0, hold.timer.atMs - pool.nowMs);
  return { kind: hold.kind, remainingMs, engine: hold.kind === 'affinity' ? hold.engine.name : undefined };
}
