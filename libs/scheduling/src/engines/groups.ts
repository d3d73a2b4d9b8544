/** Engines whose property `group` is the same drain as one: by hand, or once they have started so many tasks. */
import type { Pool } from '../pool.ts';
import { drainChanged } from './engine-events.ts';
import type { Engine } from './engine.ts';

/** Only a group that has been drained or has a limit has one. */
export interface Group {
  readonly name: string;
  taskLimit: number | undefined;
  started: number;
  drained: boolean;
}

export function groupNameOf({ properties }: Engine): string | undefined {
  return properties.get('group')?.toString();
}

export function membersOf(pool: Pool, name: string): Engine[] {
  return [...pool.fleet.engines.values()].filter((engine) => groupNameOf(engine) === name);
}

export function updateGroup(pool: Pool, name: string, change: Partial<Omit<Group, 'name'>>): void {
  const group = pool.groups.get(name) ?? { name, taskLimit: undefined, started: 0, drained: false };
  pool.groups.set(name, Object.assign(group, change));
  group.drained ||= group.started >= (group.taskLimit ?? Infinity);
  pool.plan.changedGroups.add(group);
  for (const engine of membersOf(pool, name)) {
    engine.group = group;
    drainChanged(pool, engine);
  }
}

export function countStart(pool: Pool, group: Group): void {
  if (group.taskLimit === undefined) return;
  pool.plan.changedGroups.add(group);
  if (++group.started >= group.taskLimit) updateGroup(pool, group.name, {});
}
