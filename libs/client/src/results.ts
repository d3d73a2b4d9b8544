import { firstLine, GridloomError } from '@gridloom/errors';
import { blobOf, type Result, TASK_STATES } from '@gridloom/proto';
import { type Connection, downloadPayloads } from '@gridloom/rpc';
import { unpackThrown } from '@gridloom/task';
import { decodePayload } from './values.ts';

export interface TaskResult<Output = unknown> {
  index: number;
  /** Its place among the session's results. Give it to `results({ after })` to go on from here. */
  sequence: number;
  state: 'succeeded' | 'failed' | 'cancelled' | 'skipped';
  /** What the function returned, if it succeeded. */
  value: Output | undefined;
  /** Why it failed, with the task's own stack. */
  error: string | undefined;
  /** What the function threw, with its `code`, `cause`, `errors` and other fields. */
  thrown?: unknown;
  /** Of a command. */
  exitCode: number | undefined;
  /** Set if this iteration has given an earlier result of the task, which a retry or a skip has taken back. */
  replaces?: true;
}

/** A task of a `map` failed for good or was cancelled. Its `cause` is what the task threw. */
export class TaskError extends GridloomError {
  override readonly name = 'TaskError';

  constructor(
    readonly session: string,
    readonly result: TaskResult,
    /** The place of its input among those given to `map`. */
    readonly position: number,
  ) {
    const { index, state, error } = result;
    super(
      'task-failed',
      `task ${index} of session ${session} ${state === 'failed' ? `failed: ${firstLine(error ?? '')}` : `was ${state}`}`,
      'thrown' in result ? { cause: result.thrown } : undefined,
    );
  }
}

export function isInBlob(result: Result): boolean {
  return blobOf(result.value) !== undefined;
}

/** The same results, each with its value in it. */
export async function* withValues(
  connection: Connection,
  results: Result[],
  signal?: AbortSignal,
): AsyncGenerator<Result> {
  let at = 0;
  for await (const value of downloadPayloads(
    connection,
    results.map(({ value }) => value),
    signal,
  ))
    yield { ...(results[at++] as Result), value };
}

/** The value must not be in a blob. */
export function resultView<Output>(result: Result): TaskResult<Output> {
  const { index, sequence, state, value, error, exitCode, thrown } = result;
  const name = TASK_STATES[state] as TaskResult['state'];
  const view = {
    index,
    sequence,
    state: name,
    value: decodePayload(value) as Output,
    error: error || undefined,
    exitCode,
  };
  return thrown === undefined ? view : { ...view, thrown: unpackThrown(thrown) };
}
