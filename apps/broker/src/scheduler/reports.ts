import { type AttemptEnd, errorText, Outcome, type Report } from '@gridloom/proto';
import { endAttempt, type Engine, findAttempt, type Pool, type ReportedOutcome } from '@gridloom/scheduling';
import type { Notes } from './notes.ts';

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

/** An engine says how long ago each attempt ended, never when, so its clock may be anything. */
export function applyReport(pool: Pool, engine: Engine, { sessions, sentMs }: Report, notes: Notes): void {
  const now = Date.now();
  for (const { sessionId, ends, notes: taskNotes } of sessions) {
    for (const note of taskNotes) notes.take(engine, sessionId, note);
    const session = pool.sessions.get(sessionId);
    for (const end of ends) {
      const attempt = findAttempt(session, engine, end.index, end.attempt);
      if (!attempt) continue;
      const detail: EndDetail = { end, endedAt: now - sensibleMs(sentMs - end.endedMs) };
      const outcome = REPORTED[end.outcome] ?? 'failed';
      endAttempt(pool, attempt, {
        outcome,
        durationMs: sensibleMs(end.durationMs),
        error: end.error && errorText(end.error),
        final: end.final ? (end.exitCode === undefined ? 'input' : 'exit-code') : undefined,
        detail,
      });
    }
  }
}
