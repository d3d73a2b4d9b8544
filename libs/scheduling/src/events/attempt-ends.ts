/** What follows when an attempt ends: a result, a retry, or nothing. */
import { noteAttemptsGone } from '../flow/gates.ts';
import { breakPromise, releaseSlot } from '../placement/slots.ts';
import { measure } from '../placement/spare-depth.ts';
import { endTask } from '../sessions/endings.ts';
import { handOver } from '../sessions/handovers.ts';
import { backOff, requeue, retriesLeft } from '../sessions/retries.ts';
import type { Attempt, AttemptReport, Engine, Pool, RecordedOutcome, Session, Task } from '../state/index.ts';
import { blamesEngine, slotChanged, tell } from '../state/index.ts';

/** Undefined for a report that is repeated or late: such a report is to be ignored. */
export function findAttempt(
  session: Session | undefined,
  engine: Engine,
  index: number,
  number: number,
): Attempt | undefined {
  for (let attempt = session?.tasks.get(index)?.attempt; attempt; attempt = attempt.sibling) {
    if (attempt.number === number && attempt.slot.engine === engine) return attempt;
  }
  return undefined;
}

function leaveSlot(pool: Pool, attempt: Attempt, returned: boolean): void {
  const { slot } = attempt;
  if (slot.first === attempt) {
    slot.startedMs = pool.nowMs;
    slot.pausedMs = 0;
    slot.settingUp = undefined;
    slot.stalled = false;
  } else if (returned) {
    slot.stalled = true;
    slot.queue.overran ||= !slot.recalling;
  }
  slot.remove(attempt);
  if (slot.size === 0) return;

  slotChanged(pool, slot);
  pool.openSlots.add(slot);
  if (slot.size > 1) return;
  pool.spareSlots.delete(slot);
  pool.recalledSlots.delete(slot);
  slot.recalling = false;
  // Its last task may run for long, so whoever waited for the slot should look elsewhere too.
  if (slot.first?.stop !== 'preempted') breakPromise(pool, slot);
}

/** Lets a task wait again, unless another attempt of it is still out. */
function runAgain(pool: Pool, task: Task, afterFailure: boolean): void {
  if (task.attempt) return;
  if (task.queue.wantsCopies) task.queue.copies.delete(task);
  if (!afterFailure || !backOff(pool, task)) requeue(pool, task);
}

function conclude(
  pool: Pool,
  attempt: Attempt,
  report: AttemptReport,
  pausedMs: number,
  record: (as: RecordedOutcome) => void,
): void {
  const { task, slot } = attempt;
  const { session } = task.queue;
  switch (report.outcome) {
    case 'returned':
      task.edit().returned = true;
      if (task.lastAttempt === attempt.number) task.lastAttempt--;
      return runAgain(pool, task, false);
    case 'succeeded':
      session.statistics.add(Math.max(0, report.durationMs - pausedMs));
      measure(task.queue, report.durationMs);
      if (report.handedTo === undefined) return endTask(pool, task, 'succeeded', '', attempt, report);
      record('succeeded');
      return handOver(pool, task, report.handedTo);
    case 'failed':
      task.edit().failures++;
      if (blamesEngine(report)) (task.edit().failedOn ??= new Set()).add(slot.engine.name);
      // An exit code may be its engine's doing, so it does not decide while another attempt is out.
      if (report.final === 'input' || (!task.attempt && (report.final || retriesLeft(task) < 0))) {
        return endTask(pool, task, 'failed', report.error, attempt, report);
      }
      record('failed');
      if (!task.attempt) pool.plan.retries++;
      return runAgain(pool, task, true);
    case 'lost':
      record('lost');
      if (++task.edit().losses < session.options.maxLostAttempts || task.attempt) {
        return runAgain(pool, task, false);
      }
      return endTask(pool, task, 'failed', `${task.particulars.losses} attempts were lost with their engines`);
    case 'setup-failed':
    case 'stopped':
      record(report.outcome);
      return runAgain(pool, task, false);
  }
}

function forgetEnded(pool: Pool, task: Task): void {
  const { session } = task.queue;
  session.tasks.delete(task.index);
  session.leftovers.delete(task);
  if (session.flow) noteAttemptsGone(pool, session.flow, task);
}

export function endAttempt(pool: Pool, attempt: Attempt, report: AttemptReport): void {
  const { task, slot } = attempt;
  const { pausedMs } = slot;
  const startedMs = slot.first === attempt ? slot.startedMs : undefined;
  const record = (outcome: RecordedOutcome): void => {
    pool.plan.endedAttempts.push({ attempt, outcome, startedMs, report });
  };

  leaveSlot(pool, attempt, report.outcome === 'returned');
  if (task.state === 'placed') {
    conclude(pool, attempt, report, pausedMs, record);
    tell(pool.steps.attemptEnded, attempt, report);
  } else {
    if (report.outcome === 'returned' && task.lastAttempt === attempt.number) task.lastAttempt--;
    if (!task.attempt && task.state === 'ended') forgetEnded(pool, task);
    if (attempt.stop !== 'written-off' && report.outcome !== 'returned') {
      record(report.outcome === 'succeeded' ? 'superseded' : report.outcome);
    }
  }
  if (slot.size === 0) releaseSlot(pool, slot);
}
