import { durationMs, type Runtime, SessionOptions } from '@gridloom/proto';

const DEFAULT_STOP_GRACE_MS = 2000;

let sessions = 0;

/** What an engine keeps for a session, from its first task there until the session ends. */
export class LocalSession {
  readonly options: SessionOptions;
  /** A task gets this long between being asked to stop and being killed. */
  readonly stopGraceMs: number;
  stateVersion = 0;
  ended = false;
  readonly number = ++sessions;

  constructor(
    readonly id: string,
    readonly runtime: Runtime,
    /** How many engines had a task of the session before this one. */
    readonly rank: number,
  ) {
    this.options = runtime.options ?? SessionOptions.create();
    this.stopGraceMs = this.options.stopGrace ? durationMs(this.options.stopGrace) : DEFAULT_STOP_GRACE_MS;
  }
}
