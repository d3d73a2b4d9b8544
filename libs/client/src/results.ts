import { firstLine, GridloomError } from '@gridloom/errors';
import { blobOf, decodeValue, type Result, TASK_STATES } from '@gridloom/proto';
import { type Connection, downloadPayload } from '@gridloom/rpc';

export interface TaskResult<Output = unknown> {
  index: number;
  /** Its place among the session's results. Give it to `results({ after })` to go on from here. */
  sequence: number;
  state: 'succeeded' | 'failed' | 'cancelled' | 'skipped';
  /** What the function returned, if it succeeded. */
  value: Output | undefined;
  /** Why it failed, with the task's own stack. */
  error: string | undefined;
  /** Of a command. */
  exitCode: number | undefined;
}

/** A task of a `map` failed for good or was cancelled. */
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
    );
  }
}

export function isInBlob(result: Result): boolean {
  return blobOf(result.value) !== undefined;
}

export async function withValue(connection: Connection, result: Result, signal?: AbortSignal): Promise<Result> {
  return { ...result, value: await downloadPayload(connection, result.value ?? {}, signal) };
}

/** The value must not be in a blob. */
export function resultView<Output>({ index, sequence, state, value, error, exitCode }: Result): TaskResult<Output> {
  const name = TASK_STATES[state] as TaskResult['state'];
  return { index, sequence, state: name, value: decodeValue(value) as Output, error: error || undefined, exitCode };
}
