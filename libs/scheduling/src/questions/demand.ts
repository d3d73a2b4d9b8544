/**
 * How many slots each engine group should have, for an autoscaler. Only work that could really start there counts:
 * asking for engines that would then sit idle costs money and helps nobody.
 */
import { numberOf, type Properties } from '../conditions/condition.ts';
import { limitHeadroom } from '../placement/limits.ts';
import { sessionRefusal } from '../placement/refusal.ts';
import { slotHeadroom } from '../policies/schemes.ts';
import type { Pool, Session, TaskQueue } from '../state/index.ts';

/** About how long a new engine takes to come. Short tasks ask only for the slots that would finish them in this time. */
const HORIZON_MS = 60_000;

interface Tally {
  name: string;
  maxSlots: number;
  properties: Properties;
  wanted: number;
}

/** A group is what it was declared to be, and otherwise what one of its engines is. */
function talliesOf({ settings, fleet }: Pool): Tally[] {
  const tallies = new Map(settings.engineGroups.map((group) => [group.name, { ...group, wanted: 0, sampled: false }]));
  for (const engine of fleet.engines.values()) {
    const tally = tallies.get(String(engine.properties.get('group')));
    if (!tally) continue;
    // A draining engine is on its way out, and must not be replaced for the tasks that it is finishing.
    if (!engine.draining) tally.wanted += engine.slots - engine.freeSlots;
    if (tally.sampled) continue;
    tally.sampled = true;
    tally.properties = new Map([...engine.properties, ...tally.properties]);
  }
  return [...tallies.values()].sort((a, b) => fleet.tierOf(a.properties) - fleet.tierOf(b.properties));
}

/** How many slots of a group one task of the queue keeps from other use, or undefined if it cannot run there. */
function footprint({ requirements, shape }: TaskQueue, { properties }: Tally): number | undefined {
  if (
    !requirements.required.every(({ predicate }) =>
      predicate.test({ properties, cached: new Set(), features: new Set() }),
    )
  )
    return undefined;
  const slots = numberOf(properties.get('slots'));
  const fits = shape.resources.map(([name, amount]) => Math.floor(numberOf(properties.get(name)) / amount));
  return slots / Math.min(Math.floor(slots / shape.slots), ...fits);
}

/** How many more of a queue's tasks could run, were there engines for all. `unloaded` is its part of the backlog. */
function startable(queue: TaskQueue, unloaded: number): number {
  const count = queue.wanting + (queue.hasBacklog ? unloaded : 0);
  const { statistics } = queue.session;
  if (statistics.count === 0) return count;
  return Math.min(count, Math.max(0, Math.ceil((count * statistics.meanMs) / HORIZON_MS) - queue.runningSlots));
}

function addDemand(pool: Pool, session: Session, tallies: Tally[], promisedTags: Map<string, number>): void {
  if (session.abandoned || sessionRefusal(pool, session, true)) return;
  const { maxEngines = Infinity } = session.options;
  let room = slotHeadroom(pool, session);
  let engineRoom = maxEngines - session.engines.size;

  let loaded = 0;
  for (const task of session.tasks.values()) if (task.state !== 'ended') loaded++;
  const backlogs = session.allQueues.filter(({ hasBacklog }) => hasBacklog).length;
  const unloaded = Math.floor((session.total - session.endedTasks - loaded) / Math.max(1, backlogs));

  for (const queue of session.allQueues) {
    const promised = Math.max(0, ...queue.shape.limits.map((tag) => promisedTags.get(tag) ?? 0));
    let tasks = Math.min(startable(queue, unloaded), room, limitHeadroom(pool, queue) - promised);
    for (const tally of tallies) {
      const each = tasks > 0 ? footprint(queue, tally) : undefined;
      if (each === undefined) continue;
      const slots = numberOf(tally.properties.get('slots'));
      const taken = Math.max(
        0,
        Math.min(tasks, Math.floor(Math.min(tally.maxSlots - tally.wanted, engineRoom * slots) / each)),
      );
      tally.wanted += taken * each;
      tasks -= taken;
      room -= taken;
      engineRoom -= (taken * each) / slots;
      for (const tag of queue.shape.limits) promisedTags.set(tag, (promisedTags.get(tag) ?? 0) + taken);
    }
  }
}

/** By group: the slots in use there, and those that waiting work could use. Higher tiers fill up to their caps first. */
export function slotsWanted(pool: Pool): Map<string, number> {
  if (pool.settings.engineGroups.length === 0) return new Map();
  const tallies = talliesOf(pool);
  const promisedTags = new Map<string, number>();
  for (const session of pool.sessions.values()) addDemand(pool, session, tallies, promisedTags);
  return new Map(tallies.map(({ name, wanted }) => [name, Math.ceil(Number(wanted.toFixed(6)))]));
}
