/** A module that does not load may be one engine's fault, so the session is given up only when no engine is left. */
import type { Engine } from '../engines/engine.ts';
import { countUsableEngines } from '../placement/candidates.ts';
import type { Pool } from '../pool.ts';
import { abandon } from './endings.ts';
import type { TaskQueue } from './queue.ts';
import type { Session } from './session.ts';

const SETUP_TRIES = 3;

export function cannotSetUp(session: Session, name: string): boolean {
  return (session.setupFailures.get(name) ?? 0) >= SETUP_TRIES;
}

export function countSetupFailure(pool: Pool, queue: TaskQueue, engine: Engine, error: string): void {
  const { session } = queue;
  session.hasRecords = true;
  session.setupFailures.set(engine.name, (session.setupFailures.get(engine.name) ?? 0) + 1);
  if (!cannotSetUp(session, engine.name)) return;
  session.lastSetupFailure = { queue, error };
  pool.barringSessions.add(session);
  giveUpIfNoEngineIsLeft(pool, session);
}

/** Call too when an engine has gone, which may have been the last that had not failed. */
export function giveUpIfNoEngineIsLeft(pool: Pool, session: Session): void {
  const { lastSetupFailure, abandoned, done } = session;
  if (!lastSetupFailure || done || abandoned?.state === 'failed') return;
  const { queue, error } = lastSetupFailure;
  if (queue.waiting + queue.held + queue.runningSlots === 0) return;
  const { passing, usable } = countUsableEngines(pool, queue);
  if (passing > 0 && usable === 0) abandon(pool, session, 'failed', error);
}
