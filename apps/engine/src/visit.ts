import { durationMs, type Runtime, SessionOptions } from '@gridloom/proto';
import { monotonicMs } from './clock.ts';
import { Launchers } from './commands/launcher.ts';
import type { PersistentCommand } from './commands/persistent.ts';
import type { CommandProcess } from './commands/process.ts';

const DEFAULT_STOP_GRACE_MS = 2000;

let visits = 0;

/** What an engine keeps for a session, from its first task there until the session ends. */
export class Visit {
  readonly options: SessionOptions;
  /** A task gets this long between being asked to stop and being killed. */
  readonly stopGraceMs: number;
  stateVersion = 0;
  ended = false;
  readonly number = ++visits;
  /** While its start commands run. */
  starting: Promise<unknown> | undefined;
  readonly stopStarting = new AbortController();
  readonly persistent = new Map<string, PersistentCommand>();
  readonly launchers = new Launchers();
  private readonly processes = new Set<CommandProcess>();
  private pausedSinceMs: number | undefined;
  private earlierPausesMs = 0;

  constructor(
    readonly id: string,
    readonly runtime: Runtime,
    /** How many engines had a task of the session before this one. */
    readonly rank: number,
  ) {
    this.options = runtime.options ?? SessionOptions.create();
    this.stopGraceMs = this.options.stopGrace ? durationMs(this.options.stopGrace) : DEFAULT_STOP_GRACE_MS;
  }

  /** How long it has been paused in all. */
  get pausedMs(): number {
    return this.earlierPausesMs + (this.pausedSinceMs === undefined ? 0 : monotonicMs() - this.pausedSinceMs);
  }

  /** From now on the process pauses with the session. */
  adopt(process: CommandProcess): void {
    this.processes.add(process);
    void process.ended.then(() => this.processes.delete(process));
    if (this.pausedSinceMs !== undefined) process.setPaused(true);
  }

  setPaused(paused: boolean): void {
    if (paused === (this.pausedSinceMs !== undefined)) return;
    this.earlierPausesMs = this.pausedMs;
    this.pausedSinceMs = paused ? monotonicMs() : undefined;
    for (const process of this.processes) process.setPaused(paused);
  }

  async end(): Promise<void> {
    this.ended = true;
    this.setPaused(false);
    this.stopStarting.abort();
    await this.starting;
    await Promise.all([...this.persistent.values()].map((command) => command.close()));
    await Promise.all([...this.processes].map(({ ended }) => ended));
    this.launchers.close();
  }
}
