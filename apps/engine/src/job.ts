import type { AttemptEnd, AttemptRef, Command, Environment, Payload } from '@gridloom/proto';

/** Why an attempt is to stop. A discarded one is never reported. */
export type StopReason = 'stopped' | 'timed-out' | 'discarded';

/** An attempt that this engine holds. */
export interface Job extends AttemptRef {
  input: Payload | undefined;
  command: Command | undefined;
  environment: Environment | undefined;
  maxTimeMs: number;
  stop: StopReason | undefined;
  logChunks: number;
}

/** How an attempt went, before it is known whether it had been told to stop. */
export type Ending = Pick<AttemptEnd, 'outcome'> & Partial<Omit<AttemptEnd, 'index' | 'attempt'>>;

/** A task gets this long between being asked to stop and being killed. */
export const STOP_GRACE_MS = 2000;
