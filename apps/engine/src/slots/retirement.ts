import type { Reports } from '../reports/reports.ts';
import type { Dispatcher } from './dispatcher.ts';

export interface RetirementRules {
  /** It exits once it has had no task for this long. */
  idleExitMs: number | undefined;
  exitWhenDrained: boolean;
}

const CHECK_MS = 200;

/** Resolves, with the reason, when the engine is to exit by itself. */
export function retirement(
  { idleExitMs, exitWhenDrained }: RetirementRules,
  dispatcher: Dispatcher,
  reports: Reports,
): Promise<string> {
  return new Promise((retire) => {
    if (idleExitMs === undefined && !exitWhenDrained) return;
    let [assignments, idleSinceMs] = [0, performance.now()];
    setInterval(() => {
      if (dispatcher.busySlots > 0 || reports.holdsResults || dispatcher.assignments !== assignments) {
        [assignments, idleSinceMs] = [dispatcher.assignments, performance.now()];
      } else if (exitWhenDrained && dispatcher.drained) retire('it has been drained');
      else if (performance.now() - idleSinceMs >= (idleExitMs ?? Infinity)) retire('it has been idle for too long');
    }, CHECK_MS).unref();
  });
}
