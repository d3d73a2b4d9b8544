/** How a session chooses among engines of one tier and one score. */
import type { Engine, Session } from './index.ts';
import { findFreeSlot } from './warm-hosts.ts';

export type Selection = 'default' | 'priority' | 'least-recent' | 'most-recent' | 'random' | 'nearest-environment';

export interface SelectionRule {
  /** Where in a class's free list the best engine is looked for. */
  from: 'oldest' | 'newest' | 'anywhere';
  /** How many usable engines of a class are compared. */
  looks: number;
  /** Higher wins. Between equals the less recently used wins, or the more recently if `from` is `newest`. */
  merit(engine: Engine, session: Session, random: () => number): number;
}

const byPriority = (engine: Engine): number => engine.engineClass.priority;

/** A host with the same module is nearest, then a slot for which no host has to be recycled. */
function nearness(engine: Engine, { environment }: Session): number {
  if (!environment) return 0;
  if (findFreeSlot(engine, (host) => host?.module === environment.module)) return 2;
  return engine.usedSlots.length < engine.slots || findFreeSlot(engine, (host) => !host) ? 1 : 0;
}

export const SELECTION_RULES: Record<Selection, SelectionRule> = {
  default: { from: 'oldest', looks: 1, merit: byPriority },
  priority: { from: 'newest', looks: 1, merit: byPriority },
  'least-recent': { from: 'oldest', looks: 1, merit: () => 0 },
  'most-recent': { from: 'newest', looks: 1, merit: () => 0 },
  // The root makes a class win in proportion to its free engines, so that each engine is as likely as any other.
  random: {
    from: 'anywhere',
    looks: 1,
    merit: (engine, _session, random) => random() ** (1 / engine.engineClass.free.engines.length),
  },
  'nearest-environment': { from: 'oldest', looks: 32, merit: nearness },
};
