/** The name of each state and outcome, as Postgres stores it and as users read it. */
import { EngineState } from './generated/gridloom/v1/admin.ts';
import { SessionState } from './generated/gridloom/v1/session.ts';
import { Outcome, TaskState } from './generated/gridloom/v1/task.ts';

export const SESSION_STATES = {
  [SessionState.UNSPECIFIED]: 'running',
  [SessionState.RUNNING]: 'running',
  [SessionState.PAUSED]: 'paused',
  [SessionState.ERROR_WAIT]: 'error-wait',
  [SessionState.SUCCEEDED]: 'succeeded',
  [SessionState.FAILED]: 'failed',
  [SessionState.CANCELLED]: 'cancelled',
} as const;

export const TASK_STATES = {
  [TaskState.UNSPECIFIED]: 'waiting',
  [TaskState.WAITING]: 'waiting',
  [TaskState.RUNNING]: 'running',
  [TaskState.SUCCEEDED]: 'succeeded',
  [TaskState.FAILED]: 'failed',
  [TaskState.CANCELLED]: 'cancelled',
  [TaskState.SKIPPED]: 'skipped',
} as const;

export const OUTCOMES = {
  [Outcome.UNSPECIFIED]: 'running',
  [Outcome.SUCCEEDED]: 'succeeded',
  [Outcome.FAILED]: 'failed',
  [Outcome.SETUP_FAILED]: 'setup-failed',
  [Outcome.LOST]: 'lost',
  [Outcome.STOPPED]: 'stopped',
  [Outcome.CANCELLED]: 'cancelled',
  [Outcome.RETURNED]: 'returned',
  [Outcome.SUPERSEDED]: 'superseded',
} as const;

export const ENGINE_STATES = {
  [EngineState.UNSPECIFIED]: 'offline',
  [EngineState.ONLINE]: 'online',
  [EngineState.DRAINING]: 'draining',
  [EngineState.DISCONNECTED]: 'disconnected',
  [EngineState.OFFLINE]: 'offline',
  [EngineState.QUARANTINED]: 'quarantined',
} as const;

export type SessionStateName = (typeof SESSION_STATES)[SessionState];
export type TaskStateName = (typeof TASK_STATES)[TaskState];
export type OutcomeName = (typeof OUTCOMES)[Outcome];
export type EngineStateName = (typeof ENGINE_STATES)[EngineState];

/** Turns one of the tables above round: from a name to its value in the protocol. */
export function byName<Value extends number, Name extends string>(names: Record<Value, Name>): Record<Name, Value> {
  const entries = Object.entries<Name>(names).map(([value, name]) => [name, Number(value)]);
  return Object.fromEntries(entries) as Record<Name, Value>;
}
