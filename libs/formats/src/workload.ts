import type { Files, Postscript, SessionSpec, TaskSpec } from '@gridloom/proto';

export const FORMATS = ['tasks', 'alfred', 'session'] as const;
export type Format = (typeof FORMATS)[number];

/** A whole session, already checked. Its tasks are made as they are read, so a large repeat takes no memory. */
export interface Workload {
  format: Format;
  spec: SessionSpec;
  count: number;
  /** A job script keeps some commands on the submitter's machine, if there is an engine. */
  tasks(submitterHasEngine?: boolean): Iterable<TaskSpec>;
  /** Those of `spec` are for a submitter that has none. */
  postscripts?(submitterHasEngine: boolean): Postscript[];
  /** Whether it asks to start paused. */
  paused?: boolean;
  /** Enough of its tasks to check them all, without making every repeat. */
  entries: TaskSpec[];
}

export interface RunSettings {
  /** For DISBATCH_JOBID. Without it, the file's name. */
  jobId?: string;
  coresPerTask?: number;
  /** The inputs and outputs of every task. */
  files?: Files;
}

/** Who reads a file. Commands run in `cwd` unless they say otherwise. */
export interface Reading extends RunSettings {
  /** Only a name, for messages and for the session. */
  file: string;
  cwd: string;
  host?: string;
  format?: Format;
  /** In place of what any task says. */
  maxRetries?: number;
  warn: (message: string) => void;
}
