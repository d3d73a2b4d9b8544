import { type AttemptEnd, errorText, Outcome, type Report } from '@gridloom/proto';
import type { AttemptReport, EngineView, QueueView, ReportedOutcome, Scheduler } from '@gridloom/scheduling';
import type { AttemptUpdates } from './attempt-updates.ts';

/** What the broker attaches to a report that it gives the scheduling library, and gets back with the plan. */
export interface EndDetail {
  end: AttemptEnd;
  /** By this broker's wall clock. */
  endedAt: number;
}

const REPORTED: Partial<Record<Outcome, ReportedOutcome>> = {
  [Outcome.SUCCEEDED]: 'succeeded',
  [Outcome.SETUP_FAILED]: 'setup-failed',
  [Outcome.STOPPED]: 'stopped',
  [Outcome.RETURNED]: 'returned',
};

const DECADE_MS = 3.2e11;

function sensibleMs(ms: number): number {
  return ms > 0 && ms < DECADE_MS ? ms : 0;
}

function finalityOf({ final, raised, exitCode }: AttemptEnd, queue: QueueView): AttemptReport['final'] {
  if (final) return exitCode === undefined ? 'input' : 'exit-code';
  return raised && (queue.shape.maxRetries ?? queue.session.options.maxRetries) === undefined ? 'exit-code' : undefined;
}

/** An engine says how long ago each attempt ended, never when, so its clock may be anything. */
export function applyReport(
  scheduler: Scheduler,
  engine: EngineView,
  { sessions, sentMs }: Report,
  updates: AttemptUpdates,
): void {
  const now = Date.now();
  for (const { sessionId, ends, notes } of sessions) {
    for (const note of notes) updates.take(engine, sessionId, note);
    const session = scheduler.sessions().get(sessionId);
    for (const end of ends) {
      const attempt = scheduler.findAttempt(session, engine, end.index, end.attempt);
      if (!attempt) continue;
      const detail: EndDetail = { end, endedAt: now - sensibleMs(sentMs - end.endedMs) };
      const report: AttemptReport = {
        outcome: REPORTED[end.outcome] ?? 'failed',
        durationMs: sensibleMs(end.durationMs),
        error: end.error && errorText(end.error),
        final: finalityOf(end, attempt.task.queue),
        unfit: end.outcome === Outcome.RETURNED ? end.unfit && errorText(end.unfit) : undefined,
        handedTo: end.handedTo,
        detail,
      };
      if (end.resultMissing) updates.noteMissingResult(attempt.task.queue.session);
      scheduler.apply({ kind: 'attempt-ended', attempt, report });
    }
  }
}
