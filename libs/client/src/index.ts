export { type ErrorCode, GridloomError } from '@gridloom/errors';
export type {
  CommandInput as CommandTask,
  ConditionInput as Condition,
  DependencyInput as Dependency,
  PreferenceInput as Preference,
  Resources,
} from '@gridloom/formats';
export {
  connect,
  type ConnectOptions,
  type Grid,
  type OpenSessionOptions,
  type PushLibraryOptions,
  type SessionOptions,
} from './grid.ts';
export type { Fetched } from './outputs.ts';
export { TaskError, type TaskResult } from './results.ts';
export type { Session, Submitted, TaskUpdate } from './session.ts';
export type { CallOptions, TaskOptions } from './task-options.ts';
export {
  type DataElement,
  type ResultReference,
  type SetupContext,
  type TaskContext,
  type TaskFunction,
  type TaskInstance,
  TaskStopped,
  type WithReferences,
} from '@gridloom/task';
export type {
  AttemptStatus,
  EngineStatus,
  LibraryStatus,
  OutputFile,
  SessionStatus,
  TaskStatus,
} from '@gridloom/views';
