/** From what a caller gives to the tasks that are sent. */
import { z } from 'zod';
import {
  check,
  type CommandInput,
  commandTask,
  type DependencyInput,
  type NeedsInput,
  needsShape,
  strict,
  taskDependencies,
  toCommandTasks,
  toDependency,
  toNeeds,
} from '@gridloom/formats';
import { TaskSpec } from '@gridloom/proto';
import { dataNamedIn, payloadOf } from './values.ts';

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

export type Inputs<Input> = Iterable<Input> | AsyncIterable<Input>;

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

export function functionTasks<Input>(
  options: TaskOptions<Input>,
  what: string,
): (input: Input, position: number) => TaskSpec {
  const { name, affinity, after, failOnDependencyFailure } = options;
  const needs = options === NO_OPTIONS ? undefined : toNeeds(check(taskOptions, options, what));
  const plain = TaskSpec.create({
    needs,
    failOnDependencyFailure,
    after: typeof after === 'function' ? [] : dependenciesOf(after),
  });
  const textFor = (given: PerTask<Input, string> | undefined, input: Input, position: number): string =>
    (typeof given === 'function' ? given(input, position) : given) ?? '';
  return (value, position) => {
    const input = payloadOf(value, () => `input ${position}`);
    const task = {
      ...plain,
      name: textFor(name, value, position),
      input,
      data: dataNamedIn(input),
      affinity: textFor(affinity, value, position),
    };
    if (typeof after === 'function') task.after = dependenciesOf(after(value, position));
    return task;
  };
}

/** A plain iterable stays one, so that its tasks can travel together. */
export function commandTasks(commands: Inputs<CommandInput>, cwd: string): Inputs<TaskSpec> {
  const tasksOf = (command: CommandInput) => toCommandTasks(check(commandTask, command, 'a command'), cwd);
  function* now(given: Iterable<CommandInput>): Generator<TaskSpec> {
    for (const command of given) yield* tasksOf(command);
  }
  async function* later(given: AsyncIterable<CommandInput>): AsyncGenerator<TaskSpec> {
    for await (const command of given) yield* tasksOf(command);
  }
  return Symbol.asyncIterator in commands ? later(commands) : now(commands);
}
