import { durationMs, type Runtime, SessionOptions } from '@gridloom/proto';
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
  /** Whether its last command was over so soon that the cost of starting it mattered. */
  hasShortCommands = false;
  /** Whether a launcher has died under one of its commands. */
  lostLauncher = false;
  private readonly processes = new Set<CommandProcess>();
  private paused = false;

  constructor(
    readonly id: string,
    readonly runtime: Runtime,
    /** How many engines had a task of the session before this one. */
    readonly rank: number,
  ) {
    this.options = runtime.options ?? SessionOptions.create();
    this.stopGraceMs = this.options.stopGrace ? durationMs(this.options.stopGrace) : DEFAULT_STOP_GRACE_MS;
  }

  /** From now on the process pauses with the session. */
  adopt(process: CommandProcess): void {
    this.processes.add(process);
    void process.ended.then(() => this.processes.delete(process));
    if (this.paused) process.setPaused(true);
  }

  setPaused(paused: boolean): void {
    if (paused === this.paused) return;
    this.paused = paused;
    for (const process of this.processes) process.setPaused(paused);
  }

  async end(): Promise<void> {
    this.ended = true;
    this.setPaused(false);
    this.stopStarting.abort();
    await this.starting;
    await Promise.all([...this.persistent.values()].map((command) => command.close()));
    await Promise.all([...this.processes].map(({ ended }) => ended));
  }
}
