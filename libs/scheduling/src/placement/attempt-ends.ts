/** What follows when an attempt ends: a result, a retry, or nothing. */
import type { Engine } from '../engines/engine.ts';
import { noteFailure, noteSuccess } from '../engines/quarantine.ts';
import type { RecordedOutcome, ReportedOutcome } from '../plan.ts';
import type { Pool } from '../pool.ts';
import { countFailure } from '../sessions/blacklist.ts';
import { endTask } from '../sessions/endings.ts';
import { backOff, hasRetriesLeft, requeue } from '../sessions/retries.ts';
import type { Session } from '../sessions/session.ts';
import { countSetupFailure } from '../sessions/setup-failures.ts';
import { type Attempt, NO_ATTEMPTS, type Task } from '../sessions/task.ts';
import { breakPromise, releaseSlot, slotChanged } from './slots.ts';
import { measure } from './spare.ts';

export interface AttemptReport {
  outcome: ReportedOutcome;
  durationMs: number;
  error: string;
  /** The caller's own, such as the value. It comes back with the plan. */
  detail: unknown;
}

export function plainReport(outcome: ReportedOutcome, error = ''): AttemptReport {
  return { outcome, durationMs: 0, error, detail: undefined };
}

/** Undefined for a report that is repeated or late: such a report is to be ignored. */
export function findAttempt(
  session: Session | undefined,
  engine: Engine,
  index: number,
  number: number,
): Attempt | undefined {
  for (const attempt of session?.tasks.get(index)?.attempts ?? NO_ATTEMPTS) {
    if (attempt.number === number && attempt.slot.engine === engine) return attempt;
  }
  return undefined;
}

function leaveSlot(pool: Pool, attempt: Attempt, returned: boolean): void {
  const { slot, task } = attempt;
  task.attempts = task.attempts.length === 1 ? NO_ATTEMPTS : task.attempts.filter((other) => other !== attempt);
  slot.spareBytes -= task.bytes;
  if (slot.attempts[0] === attempt) {
    slot.attempts.shift();
    slot.startedMs = pool.nowMs;
    slot.stalled = false;
  } else {
    slot.attempts.splice(slot.attempts.lastIndexOf(attempt), 1);
    slot.stalled ||= returned;
  }
  slotChanged(pool, slot);

  if (slot.attempts.length > 0) pool.openSlots.add(slot);
  if (slot.attempts.length > 1) return;
  if (pool.spareSlots.delete(slot) || pool.recalledSlots.delete(slot)) slot.recalling = false;
  // Its last task may run for long, so whoever waited for the slot should look elsewhere too.
  if (slot.attempts[0]?.stop !== 'preempted') breakPromise(pool, slot);
}

/** Lets a task wait again, unless another attempt of it is still out. */
function runAgain(pool: Pool, task: Task, afterFailure: boolean): void {
  if (task.attempts.length > 0) return;
  if (task.copies > 0) task.queue.copies.delete(task);
  if (!afterFailure || !backOff(pool, task)) requeue(pool, task);
}

function conclude(pool: Pool, attempt: Attempt, report: AttemptReport, record: (as: RecordedOutcome) => void): void {
  const { task, slot } = attempt;
  const { session } = task.queue;
  switch (report.outcome) {
    case 'returned':
      if (task.lastAttempt === attempt.number) task.lastAttempt--;
      return runAgain(pool, task, false);
    case 'succeeded':
      session.statistics.add(report.durationMs);
      measure(task.queue, report.durationMs);
      if (session.setupFailures.size > 0) session.setupFailures.delete(slot.engine.name);
      noteSuccess(pool, task, slot.engine);
      return endTask(pool, task, 'succeeded', '', attempt, report);
    case 'failed':
      task.failures++;
      countFailure(pool, session, slot.engine.name);
      noteFailure(pool, task, slot.engine);
      if (task.attempts.length === 0 && !hasRetriesLeft(task)) {
        return endTask(pool, task, 'failed', report.error, attempt, report);
      }
      record('failed');
      if (task.attempts.length === 0) pool.plan.retries++;
      return runAgain(pool, task, true);
    case 'lost':
      record('lost');
      if (++task.losses < session.spec.options.maxLostAttempts || task.attempts.length > 0) {
        return runAgain(pool, task, false);
      }
      return endTask(pool, task, 'failed', `${task.losses} attempts were lost with their engines`);
    case 'setup-failed':
      record('setup-failed');
      runAgain(pool, task, false);
      return countSetupFailure(pool, task.queue, slot.engine, report.error);
    case 'stopped':
      record('stopped');
      return runAgain(pool, task, false);
  }
}

export function endAttempt(pool: Pool, attempt: Attempt, report: AttemptReport): void {
  const { task, slot } = attempt;
  const startedMs = slot.attempts[0] === attempt ? slot.startedMs : undefined;
  const record = (outcome: RecordedOutcome): void => {
    pool.plan.endedAttempts.push({ attempt, outcome, startedMs, report });
  };

  leaveSlot(pool, attempt, report.outcome === 'returned');
  if (task.state !== 'ended') conclude(pool, attempt, report, record);
  else {
    if (task.attempts.length === 0) task.queue.session.tasks.delete(task.index);
    if (attempt.stop !== 'written-off' && report.outcome !== 'returned') {
      record(report.outcome === 'succeeded' ? 'superseded' : report.outcome);
    }
  }
  if (slot.attempts.length === 0) releaseSlot(pool, slot);
}
