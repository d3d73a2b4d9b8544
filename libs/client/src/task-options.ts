/** The options of calls, and what they make of a task. */
import { z } from 'zod';
import {
  check,
  type DependencyInput,
  type NeedsInput,
  needsShape,
  strict,
  taskDependencies,
  toDependency,
  toNeeds,
} from '@gridloom/formats';
import { TaskSpec } from '@gridloom/proto';

export interface CallOptions {
  /** Stops the call, and nothing else: tasks that were submitted go on. */
  signal?: AbortSignal;
}

/** A value for all the tasks of a call, or a function that gives each its own. */
type PerTask<Input, Value> = Value | ((input: Input, position: number) => Value | undefined);

/** What the tasks of one `map` or `submit` ask for, on top of what their session does. */
export interface TaskOptions<Input = unknown> extends NeedsInput, CallOptions {
  name?: PerTask<Input, string>;
  /** Tasks with one tag prefer the engine that last ran that tag. */
  affinity?: PerTask<Input, string>;
  /** What must have succeeded first: names of tasks that have been submitted, indexes, or other sessions. */
  after?: PerTask<Input, DependencyInput[]>;
  /** Whether a task fails when one of those does, rather than wait for a person. */
  failOnDependencyFailure?: boolean;
}

export const signalShape = { signal: z.instanceof(AbortSignal, { error: 'must be an AbortSignal' }).optional() };
const perTask = z
  .custom((value) => ['string', 'function'].includes(typeof value), 'must be text or a function')
  .optional();
const taskOptions = strict({
  ...needsShape,
  name: perTask,
  affinity: perTask,
  after: z
    .custom((value) => Array.isArray(value) || typeof value === 'function', 'must be a list or a function')
    .optional(),
  failOnDependencyFailure: z.boolean().optional(),
  ...signalShape,
});
const afterOnly = strict({ after: taskDependencies.default([]) });

const isIndex = (value: unknown): value is number => Number.isInteger(value) && (value as number) >>> 0 === value;

/** A large graph is made of indexes, which are spared the schema. */
const dependenciesOf = (after: unknown): TaskSpec['after'] =>
  (Array.isArray(after) && after.every(isIndex) ? after : check(afterOnly, { after }, 'after').after).map(toDependency);

/** It needs no check, which is a noticeable part of a lone task's round trip. */
export const NO_OPTIONS = Object.freeze({});

/** Gives all of an input's task but the input. It is one object for all, unless an option is a function. */
export function describeTasks<Input>(
  options: TaskOptions<Input>,
  what: string,
): (input: Input, position: number) => TaskSpec {
  const { name, affinity, after, failOnDependencyFailure } = options;
  const needs = options === NO_OPTIONS ? undefined : toNeeds(check(taskOptions, options, what));
  const common = TaskSpec.create({
    needs,
    failOnDependencyFailure,
    name: typeof name === 'function' ? '' : name,
    affinity: typeof affinity === 'function' ? '' : affinity,
    after: typeof after === 'function' ? [] : dependenciesOf(after),
  });
  if (![name, affinity, after].some((option) => typeof option === 'function')) return () => common;
  return (input, position) => {
    const task = { ...common };
    if (typeof name === 'function') task.name = name(input, position) ?? '';
    if (typeof affinity === 'function') task.affinity = affinity(input, position) ?? '';
    if (typeof after === 'function') task.after = dependenciesOf(after(input, position));
    return task;
  };
}
