/** What a task or a session waits for, as people write it. */
import { z } from 'zod';
import { type Dependency, LIMITS } from '@gridloom/proto';
import { strict } from '../problems.ts';
import { name, whole } from './fields.ts';

export const taskName = z.union([name, whole(0, LIMITS.sessionTasks)], "must be a task's name or index");
const elsewhere = strict({ session: name, task: taskName.optional() });

export const taskDependencies = z
  .array(z.union([taskName, elsewhere], "must be a task's name or index, or {session, task}"))
  .max(LIMITS.dependencies);
export const sessionDependencies = z
  .array(z.union([name, elsewhere], "must be a session's id, or {session, task}"))
  .max(LIMITS.dependencies);

/** Every task with a name, the task at an index, or another session or some of its tasks. */
export type DependencyInput = z.input<typeof taskDependencies>[number];

export function toDependency(input: DependencyInput): Dependency {
  const { session: sessionId, task: given } = typeof input === 'object' ? input : { session: '', task: input };
  return typeof given === 'number' ? { sessionId, range: { first: given, last: given } } : { sessionId, name: given };
}

export function toSessionDependency(input: z.input<typeof sessionDependencies>[number]): Dependency {
  return toDependency(typeof input === 'string' ? { session: input } : input);
}
