/**
 * From a caller's inputs to tasks. What is already in memory is taken as it stands at the call, since the caller may
 * change it as soon as the call returns. Any other iterable is read only as fast as its tasks are stored.
 */
import { types } from 'node:util';
import { invalid } from '@gridloom/errors';
import { payloadBytes, type TaskSpec, type Values } from '@gridloom/proto';
import { Copier, type ValueName } from '@gridloom/task';
import type { Terms } from './terms.ts';
import { copyOf, dataNamedIn, EncodedInput } from './values.ts';

export type Inputs<Input> = Iterable<Input> | AsyncIterable<Input>;

/** A call's tasks, once its session's terms are known. */
export type Tasks = (terms: Terms) => Inputs<TaskSpec>;

/**
 * Encoding at once is the cheapest way to take an input. But many inputs may share one large part, which each would
 * then hold for itself; so beyond this much they are copied, and the copies share it too.
 */
const ENCODED_AHEAD_BYTES = 32 * 2 ** 20;

export function checkIterable(items: unknown, what: string): void {
  const iterable =
    typeof items === 'object' && items !== null && (Symbol.iterator in items || Symbol.asyncIterator in items);
  if (!iterable) throw invalid(`${what} takes an array or another iterable, sync or async`);
}

export function isInMemory<Item>(items: Inputs<Item>): items is Iterable<Item> {
  return Array.isArray(items) || types.isSet(items) || types.isMap(items) || types.isTypedArray(items);
}

/** A plain iterable stays one, so that its tasks can travel together. */
function mapped<Item>(items: Inputs<Item>, toTask: (item: Item, position: number) => TaskSpec): Inputs<TaskSpec> {
  let position = 0;
  function* now(given: Iterable<Item>): Generator<TaskSpec> {
    for (const item of given) yield toTask(item, position++);
  }
  async function* later(given: AsyncIterable<Item>): AsyncGenerator<TaskSpec> {
    for await (const item of given) yield toTask(item, position++);
  }
  return Symbol.asyncIterator in items ? later(items) : now(items);
}

const nameOf = (position: number): ValueName => [`input ${position}`, 'input'];

/** `values` is undefined while the session's are not known. */
function take(inputs: unknown[], values: Values | undefined): unknown[] {
  let copier: Copier | undefined;
  let bytes = 0;
  const copies = new Map<Uint8Array, EncodedInput>();
  return inputs.map((input, position) => {
    if (typeof input !== 'object' || input === null) return input;
    // A copy of bytes is their encoding too.
    if (values !== undefined && types.isUint8Array(input)) {
      if (!copies.has(input)) copies.set(input, new EncodedInput(input, values, nameOf(position)));
      return copies.get(input);
    }
    if (values === undefined || bytes > ENCODED_AHEAD_BYTES)
      return copyOf(input, (copier ??= new Copier(true)), nameOf(position));
    const encoded = new EncodedInput(input, values, nameOf(position));
    bytes += payloadBytes(encoded.payload);
    return encoded;
  });
}

/** `describe` gives all of a task but its input. */
export function functionTasks<Input>(
  inputs: Inputs<Input>,
  describe: (input: Input, position: number) => TaskSpec,
  known: Terms | undefined,
  sessionId: string,
): Tasks {
  const toTask = (task: TaskSpec, given: unknown, position: number, { values }: Terms): TaskSpec => {
    const { payload, references } =
      given instanceof EncodedInput ? given : new EncodedInput(given, values, nameOf(position));
    const made = { ...task, input: payload, data: dataNamedIn(payload) };
    if (references.length > 0)
      made.references = references.map(({ session, index }) => ({
        sessionId: session === sessionId ? '' : session,
        index,
      }));
    return made;
  };
  if (!isInMemory(inputs))
    return (terms) => mapped(inputs, (input, at) => toTask(describe(input, at), input, at, terms));
  const all = Array.from(inputs);
  const described = all.map(describe);
  const taken = take(all, known?.values);
  return (terms) => mapped(described, (task, at) => toTask(task, taken[at], at, terms));
}
