/**
 * What an engine and its host say to each other. docs/hosts.md publishes it, so none of it may change its meaning.
 *
 * Tasks go to the host in batches. Each result must be safe before the next task starts, since that one may crash or
 * block the host; but a message for each would wake the engine for each, at four times the cost. So the host appends
 * to a journal, an unlinked file that both have open, and sends a message only when the batch ends.
 *
 * A blocked host cannot be asked to give tasks back, so each batch has a deadline instead. The host writes a result
 * first and looks at the clock second. An engine that sees the deadline pass and then reads the journal therefore
 * knows that only the first task with no result can still run.
 *
 * Messages do not use Node's own channel: a task could end the engine by writing nonsense to it, and one that never
 * yields could not get its news out.
 */
import type { AttemptRef } from '@gridloom/proto';
import type { DataFiles, Encoding, News, Saved, SubtaskBatch, Value, ValueMode } from '@gridloom/task';

export const PROTOCOL_VERSION = 1;

/**
 * Large inputs and results lie in the spool, another unlinked file, which costs far less than a pipe. From the last two,
 * the host reads back what was written to its descriptors 1 and 2.
 */
export const FD = { toHost: 3, fromHost: 4, journal: 5, spool: 6, stdout: 7, stderr: 8 } as const;

/** A part of the spool. */
export interface Extent {
  at: number;
  bytes: number;
}

/** A large value comes as a file, or in the spool. */
export type Given = Value | (({ path: string } | Extent) & { encoding: Encoding });

/** A batch ends once it has put this much into the spool. */
export const SPOOLED_BATCH_BYTES = 3 * 2 ** 20;

export interface BatchMessage {
  kind: 'batch';
  sessionId: string;
  indexes: number[];
  attempts: number[];
  inputs: Given[];
  /** For each input that refers to results, their values. */
  referenced: (Given[] | null)[] | undefined;
  /** The first task's. */
  saved: (Omit<Saved, 'input' | 'posted'> & { posted: Given }) | undefined;
  /** Only if they differ from the last batch's. */
  files: DataFiles | undefined;
  deadlineMs: number;
  /** Where its large results go, one after another. */
  spoolAt: number;
  /** The batch ends after a task that fails, or that leaves the host with more memory than this. */
  endOnFailure: boolean;
  memoryBytes: number;
  sandboxed: boolean;
  /** Whether subtasks may travel with a result. */
  carries: boolean;
}

export interface SetupMessage {
  kind: 'setup';
  protocol: number;
  /** What it is to load. Empty for a program that is its own code. */
  path: string;
  init: Given;
  engine: string;
  files: DataFiles;
  values: ValueMode;
  pipes: boolean;
}

export type ToHost =
  | SetupMessage
  | { kind: 'update'; value: Given; replace: boolean }
  | BatchMessage
  | { kind: 'abort' }
  | { kind: 'reply'; call: number; error: string; firstIndex: number }
  | { kind: 'teardown' };

export type Answer =
  | { kind: 'ready' }
  | { kind: 'setup-failed'; error: string }
  | {
      kind: 'done';
      swollen?: boolean;
      /** It is about to exit. */
      spent?: boolean;
      /** The task that was running is to run again, through no fault of its own. */
      abandoned?: boolean;
    };

/** What a running task says. */
export type TaskMessage = { index: number } & (
  | { kind: 'news'; news: News }
  | { kind: 'save'; call: number; saved: Saved }
  | ({ kind: 'add'; call: number } & SubtaskBatch)
);

/** What a task that has ended has left behind. It may come at any time. */
export interface LateMessage {
  kind: 'late';
  ref: AttemptRef;
  stream: 'stdout' | 'stderr';
  text: string;
  /** Whether the host is to be replaced. */
  spoils: boolean;
}

export type FromHost = Answer | TaskMessage | LateMessage;

/**
 * `thrown` comes just before the `error` that it belongs to, and `sequel` just before its result. `spooled` has the
 * encoding and the size of a result, as JSON. `raised` is an `error` that is retried only where the user has asked for that.
 */
export const Frame = {
  began: 0,
  none: 1,
  json: 2,
  raw: 3,
  error: 4,
  mismatch: 5,
  stdout: 6,
  stderr: 7,
  cbor: 8,
  thrown: 9,
  spooled: 10,
  sequel: 11,
  raised: 12,
} as const;
export type FrameKind = (typeof Frame)[keyof typeof Frame];

/** The body's length, the kind, the time, and for a result how long the task took. */
export const HEADER = { length: 0, kind: 4, atMs: 5, durationMs: 13, bytes: 21 } as const;
