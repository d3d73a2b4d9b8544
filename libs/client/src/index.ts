export { type ErrorCode, GridloomError } from '@gridloom/errors';
export type {
  CommandInput as CommandTask,
  ConditionInput as Condition,
  PreferenceInput as Preference,
  Resources,
  SessionOptionsInput as SessionOptions,
} from '@gridloom/formats';
export type { AttemptStatus, EngineStatus, SessionStatus, TaskStatus } from '@gridloom/proto';
export { connect, type ConnectOptions, type Grid, type OpenSessionOptions } from './grid.ts';
export { TaskError, type TaskResult } from './results.ts';
export type { CallOptions, Session, Submitted, TaskOptions } from './session.ts';
export type { TaskContext } from './task-context.ts';
