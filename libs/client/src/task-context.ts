/** The second argument of a task module's default export. */
export interface TaskContext<Environment = unknown> {
  /** Fires when the task is cancelled, preempted or out of time. It is killed two seconds later. */
  readonly signal: AbortSignal;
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
