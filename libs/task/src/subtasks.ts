/** The tasks that a task adds, from its call of `submit` until they are on their way. */
import { LIMITS } from '@gridloom/proto/limits';
import { encodeInput } from './values/input.ts';
import type { ResultReference } from './values/reference.ts';
import { sizeOf, type Value, type ValueMode } from './values/value.ts';

export interface SubtaskBatch {
  /** Counts a task's batches from 0, so that a later attempt adds none twice. */
  batch: number;
  inputs: Value[];
  /** For each input, the indexes of the tasks that it refers to. */
  references: number[][];
}

const SUBTASKS_AT_ONCE = 2000;
const SUBTASK_BYTES = 8;
const REFERENCE_BYTES = 6;

/** A task has no token, so it has no right to any other session. */
export function ownIndex({ session, index }: ResultReference, ownSession: string, what: string): number {
  if (session === ownSession) return index;
  throw new TypeError(`${what} refers to session ${session}, and a task may refer only to tasks of its own`);
}

const bytesOf = (input: Value, references: number[] = []): number =>
  SUBTASK_BYTES + sizeOf(input) + REFERENCE_BYTES * references.length;

export function batchBytes({ inputs, references }: SubtaskBatch): number {
  return inputs.reduce((sum: number, input, at) => sum + bytesOf(input, references[at]), 0);
}

/** Numbered from `first`. A large input is a batch by itself. */
export function inBatches(inputs: Iterable<unknown>, mode: ValueMode, session: string, first: number): SubtaskBatch[] {
  if (typeof inputs !== 'object') throw new TypeError('submit takes an array or another iterable of inputs');
  const batches: SubtaskBatch[] = [];
  let bytes = 0;
  let position = 0;
  for (const input of inputs) {
    const root = `inputs[${position++}]`;
    const { value, references } = encodeInput(input, mode, ["a subtask's input", root], LIMITS.checkpointBytes);
    if (references.length > LIMITS.references)
      throw new RangeError(`${root} refers to more than ${LIMITS.references} results`);
    const indexes = references.map((reference) => ownIndex(reference, session, root));
    let open = batches.at(-1);
    bytes += sizeOf(value) + REFERENCE_BYTES * indexes.length;
    if (!open || bytes > LIMITS.batchBytes || open.inputs.length === SUBTASKS_AT_ONCE) {
      batches.push((open = { batch: first + batches.length, inputs: [], references: [] }));
      bytes = sizeOf(value) + REFERENCE_BYTES * indexes.length;
    }
    open.inputs.push(value);
    open.references.push(indexes);
  }
  return batches;
}

/** What `submit` returns. It knows whether anything waits for the indexes, since `await` calls a subclass's `then`. */
export class Indexes extends Promise<number[]> {
  static override get [Symbol.species](): PromiseConstructor {
    return Promise;
  }

  isAwaited = false;

  override then<Kept = number[], Broken = never>(
    onKept?: ((indexes: number[]) => Kept | PromiseLike<Kept>) | null,
    onBroken?: ((reason: unknown) => Broken | PromiseLike<Broken>) | null,
  ): Promise<Kept | Broken> {
    this.isAwaited ||= typeof onKept === 'function';
    return super.then(onKept, onBroken);
  }
}
