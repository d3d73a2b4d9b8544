/** What the author of a task sees. */
import type { Readable } from 'node:stream';
import type { ResultReference, WithReferences } from './values/reference.ts';

/** Throw it to end an attempt that was asked to stop. That is no failure: the task goes on from its checkpoint. */
export class TaskStopped extends Error {
  override readonly name = 'TaskStopped';

  constructor(message = 'the task was asked to stop') {
    super(message);
  }
}

/** A large input that lies on the engine's disk. */
export interface DataElement {
  readonly id: string;
  /** In bytes. */
  readonly length: number;
  /** A file to read, and not to change, until the task ends. */
  readonly path: string;
  /** A new stream from its first byte. */
  stream(): Readable;
  /** All of it at once. */
  read(): Promise<Buffer>;
}

/** The second argument of `setup`. */
export interface SetupContext {
  /** Opens a data element of the session, by its name or its id. */
  readonly data: (id: string) => DataElement;
}

/** The second argument of a task's function, and the only one of its class's constructor. */
export interface TaskContext<Environment = unknown, Input = unknown, Output = unknown> {
  /**
   * Fires when the task is cancelled, moved, preempted or out of time, with a `TaskStopped` as its reason. The task is
   * killed `stopGrace` later. Only a task that awaits something real now and then can see it fire.
   */
  readonly signal: AbortSignal;
  /** Says how far the task has come, as any number from 0 that does not fall. It is cheap enough for an inner loop. */
  readonly progress: (value: number) => void;
  /** Replaces the task's interim result. If the task returns nothing, the last one is final. */
  readonly postResult: (value: Output) => void;
  /** Makes later attempts start with this input, and in the export `entry` if given. Resolves once that is durable. */
  readonly checkpoint: (input: Input, entry?: string) => Promise<void>;
  /** Opens a data element that the task's input names, or one of the session's by its name. */
  readonly data: (id: string) => DataElement;
  /**
   * Adds tasks to the session, and gives their indexes. A later attempt that makes the same calls adds none twice.
   * If the task ends without waiting for the answer, they travel with its result, which is far quicker.
   */
  readonly submit: (inputs: Iterable<WithReferences<Input>>) => Promise<number[]>;
  /**
   * Stands for the result of a task of this session. A subtask with it in its input waits for that task, and sees the
   * value. A task that returns it frees its slot, and ends when and as that task does.
   */
  readonly resultOf: <Value = Output>(index: number) => ResultReference<Value>;
  /** Adds a line to the attempt's output, as `console.log` does. */
  readonly log: (text: unknown) => void;
  /** What the module's `setup` returned. */
  readonly environment: Environment;
  /** The session's id. */
  readonly session: string;
  /** The task's index. */
  readonly index: number;
  /** Counted from 1. */
  readonly attempt: number;
  /** The engine's name. */
  readonly engine: string;
}

type Answer<Output> = Output | ResultReference<Output> | undefined;

/** The default export of a task module, as a function. */
export type TaskFunction<Input = unknown, Output = unknown, Environment = unknown> = (
  input: Input,
  context: TaskContext<Environment, Input, Output>,
) => Answer<Output> | Promise<Answer<Output>>;

/** What a class that is the default export implements. Each attempt has its own instance, with the input's fields set. */
export interface TaskInstance<Output = unknown> {
  run(): Answer<Output> | Promise<Answer<Output>>;
  /** Asks `run` to end soon, by throwing `TaskStopped`. */
  stop?(): void;
}
