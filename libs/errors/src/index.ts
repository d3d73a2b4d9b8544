/** Why a call was refused. Each edge turns this into its own terms: a gRPC status, an HTTP status, an exit code. */
export type ErrorCode =
  /** The input is malformed or over a limit. */
  | 'invalid'
  /** The token is missing or wrong. */
  | 'unauthenticated'
  /** The token's role does not allow it. */
  | 'forbidden'
  /** The caller is over its rate, and may try again in a moment. */
  | 'rate-limited'
  | 'not-found'
  /** The input is sound but the state of things forbids it, as with a closed session or a taken port. */
  | 'conflict'
  /** No grid, or no database, could be reached. */
  | 'unreachable'
  /** A task failed for good or was cancelled. */
  | 'task-failed'
  | 'internal';

/** An error whose message is meant for the user, and names the cause in one line. */
export class GridloomError extends Error {
  override readonly name: string = 'GridloomError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

export function invalid(message: string): GridloomError {
  return new GridloomError('invalid', message);
}

/** The `code` that Node, Postgres and gRPC put on their errors. */
export function codeOf(error: unknown): unknown {
  return typeof error === 'object' && error !== null && 'code' in error ? error.code : undefined;
}

export function messageOf(error: unknown): string {
  if (typeof error !== 'object' || error === null || !('message' in error)) return String(error);
  // Node reports a refused connection to a name with several addresses as an AggregateError with no message.
  if (error.message === '' && error instanceof AggregateError) return messageOf(error.errors[0]);
  return String(error.message);
}

const FILE_CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission denied',
  ENOSPC: 'the disk is full',
  EDQUOT: 'the disk quota is used up',
};

/** Names the file with whatever the system said of it. */
export function fileError(file: string, error: unknown): GridloomError {
  if (error instanceof GridloomError) return error;
  return invalid(`${file}: ${FILE_CAUSES[String(codeOf(error))] ?? messageOf(error)}`);
}

export function firstLine(text: string): string {
  return text.trim().split('\n', 1)[0] ?? '';
}
