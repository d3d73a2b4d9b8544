import type { AssignedTask, AttemptEnd, AttemptRef } from '@gridloom/proto';
import type { Visit } from './visit.ts';

/** Why an attempt is to stop. A discarded one is never reported. */
export type StopReason = 'stopped' | 'timed-out' | 'discarded';

/** An attempt that this engine holds. */
export interface Job extends AttemptRef, AssignedTask {
  visit: Visit;
  maxTimeMs: number;
  gpus: number;
  stop: StopReason | undefined;
  logChunks: number;
  logBytes: number;
}

/** How an attempt went, before it is known whether it had been told to stop. */
export type Ending = Pick<AttemptEnd, 'outcome'> & Partial<Omit<AttemptEnd, 'index' | 'attempt'>>;
