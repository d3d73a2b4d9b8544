/** What REST tells of a session at a glance. Each is bounded, however large the session. */
import type { OutcomeName } from '@gridloom/proto';

export interface RecentAttempt {
  index: number;
  number: number;
  engine: string;
  outcome: OutcomeName;
  startedAt: string;
  endedAt: string | null;
}

export interface Activity {
  /** By the database's clock, which is that of the running attempts. */
  now: string;
  /** Those that are running, and all of the tasks that ended last. */
  attempts: RecentAttempt[];
  /** Of all its tasks that have succeeded. */
  meanMs: number | null;
  /** How long a task may run by each of the rescheduler's strategies that is in effect, and by `taskMaxTime`. */
  limits: { name: string; ms: number }[];
}

export interface FailureGroup {
  /** The first line of their errors. */
  message: string;
  count: number;
  /** The indexes of the first few. */
  tasks: number[];
}

export interface LogPiece {
  attempt: number;
  stream: 'stdout' | 'stderr';
  text: string;
  /** The bytes themselves, where they are not UTF-8 and so `text` is not exact. */
  base64?: string;
}
