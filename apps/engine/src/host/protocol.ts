/**
 * What an engine and its host say to each other.
 *
 * Tasks go to the host in batches. Each result must be safe before the next task starts, since that one may crash or
 * block the host; but a message for each would wake the engine for each, at four times the cost. So the host appends
 * to a journal, an unlinked file that both have open, and sends a message only when the batch ends.
 *
 * A blocked host cannot be asked to give tasks back, so each batch has a deadline instead. The host writes a result
 * first and looks at the clock second. An engine that sees the deadline pass and then reads the journal therefore
 * knows that only the first task with no result can still run.
 */
export const JOURNAL_FD = 4;

/** JSON text, bytes, or no value. */
export type Value = string | Uint8Array | undefined;

export type ToHost =
  | { kind: 'setup'; path: string; init: Value; engine: string }
  | { kind: 'batch'; sessionId: string; indexes: number[]; attempts: number[]; inputs: Value[]; deadlineMs: number }
  | { kind: 'abort' }
  | { kind: 'teardown' };

export type FromHost =
  | { kind: 'ready' }
  | { kind: 'setup-failed'; error: string }
  /** A result that is too large for the journal ends its batch, and comes here. */
  | { kind: 'done'; large?: { value: Value; endedMs: number; durationMs: number } };

export const Frame = { began: 0, none: 1, json: 2, raw: 3, error: 4, stdout: 5, stderr: 6 } as const;
export type FrameKind = (typeof Frame)[keyof typeof Frame];

/** The body's length, the kind, the time, and for a result how long the task took. */
export const HEADER = { length: 0, kind: 4, atMs: 5, durationMs: 13, bytes: 21 } as const;
