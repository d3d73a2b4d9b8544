import type { AssignedTask, AttemptEnd, AttemptRef, Payload } from '@gridloom/proto';
import type { Encoding } from '@gridloom/task';
import type { LocalSession } from './local-session.ts';

/** Why an attempt is to stop. A discarded one is never reported. */
export type StopReason = 'stopped' | 'timed-out' | 'discarded';

/** An attempt that this engine holds. */
export interface HeldTask extends AttemptRef, AssignedTask {
  session: LocalSession;
  /** The values of its `references`, once they have been read. */
  referenced: Payload[] | undefined;
  maxTimeMs: number;
  slots: number;
  gpus: number;
  stop: StopReason | undefined;
  logChunks: number;
  logBytes: number;
}

/** A result that is too large for a report, and waits on disk for its upload. */
export interface SpooledResult {
  encoding: Encoding;
  bytes: number;
  /** A part of it. */
  read(from: number, bytes: number): Buffer;
  /** Call once, when it is no longer needed. */
  release(): void;
}

/** How an attempt went, before it is known whether it had been told to stop. */
export type Ending = Pick<AttemptEnd, 'outcome'> &
  Partial<Omit<AttemptEnd, 'index' | 'attempt'>> & { spooled?: SpooledResult };

/** What a command or a batch of functions may do with the slot that runs it. */
export interface Run {
  readonly slot: number;
  /** The GPUs that it has, if it takes any. */
  devices: string | undefined;
  /** The slot's tasks. The run has the first, and may claim more. */
  readonly tasks: readonly HeldTask[];
  /** Fires when the first task is to stop and is the only one claimed. */
  readonly signal: AbortSignal;
  /** Says how many of the first tasks may have started, and so cannot be given back. */
  claim(count: number): void;
  /** Says when the first task began to run, which is when its time limit starts; and by what clock, if it has its own. */
  began(atMs: number, readMs?: () => number): void;
  /** Ends the first task. */
  finish(ending: Ending): void;
}
