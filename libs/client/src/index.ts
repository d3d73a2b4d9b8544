export { type ErrorCode, GridloomError } from '@gridloom/errors';
export type {
  CommandInput as CommandTask,
  ConditionInput as Condition,
  PreferenceInput as Preference,
  Resources,
  SessionOptionsInput as SessionOptions,
} from '@gridloom/formats';
export type { AttemptStatus, EngineStatus, LibraryStatus, SessionStatus, TaskStatus } from '@gridloom/proto';
export { connect, type ConnectOptions, type Grid, type OpenSessionOptions, type PushLibraryOptions } from './grid.ts';
export { TaskError, type TaskResult } from './results.ts';
export type { CallOptions, Session, Submitted, TaskOptions, TaskUpdate } from './session.ts';
export {
  type DataElement,
  type SetupContext,
  type TaskContext,
  type TaskFunction,
  type TaskInstance,
  TaskStopped,
} from '@gridloom/task';
