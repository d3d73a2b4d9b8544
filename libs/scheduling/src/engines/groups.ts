/** Engines whose property `group` is the same drain as one: by hand, or once they have started so many tasks. */
import type { Group, Pool } from '../state/index.ts';
import { drainChanged, vacate } from './migration.ts';

export function updateGroup(pool: Pool, name: string, change: Partial<Omit<Group, 'name'>>, moveAll = false): void {
  const group = pool.groups.get(name) ?? { name, taskLimit: undefined, started: 0, drained: false };
  pool.groups.set(name, Object.assign(group, change));
  group.drained ||= group.started >= (group.taskLimit ?? Infinity);
  pool.plan.changedGroups.add(group);
  for (const engine of pool.fleet.engines.values()) {
    if (engine.groupName !== name) continue;
    engine.group = group;
    drainChanged(pool, engine);
    if (moveAll) vacate(pool, engine, true);
  }
}

export function countStart(pool: Pool, group: Group): void {
  if (group.taskLimit === undefined) return;
  pool.plan.changedGroups.add(group);
  if (++group.started >= group.taskLimit) updateGroup(pool, group.name, {});
}
