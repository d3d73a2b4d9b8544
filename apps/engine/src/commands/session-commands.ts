import type { LocalSession } from '../tasks/local-session.ts';
import type { PersistentCommand } from './persistent.ts';
import type { CommandProcess } from './process/command-process.ts';

/** The commands that one session has on this engine. */
export class SessionCommands {
  /** While its start commands run. */
  starting: Promise<unknown> | undefined;
  readonly stopStarting = new AbortController();
  readonly persistent = new Map<string, PersistentCommand>();
  /** Whether its last command was over so soon that the cost of starting it mattered. */
  hasShortCommands = false;
  /** Whether a launcher has died under one of its commands. */
  lostLauncher = false;
  /** The submitter's folders that this engine has been found to have. */
  readonly presentFolders = new Set<string>();
  private readonly processes = new Set<CommandProcess>();
  private paused = false;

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
    this.setPaused(false);
    this.stopStarting.abort();
    await this.starting;
    await Promise.all([...this.persistent.values()].map((command) => command.close()));
    await Promise.all([...this.processes].map(({ ended }) => ended));
  }
}

const bySession = new WeakMap<LocalSession, SessionCommands>();

export function commandsOf(session: LocalSession): SessionCommands {
  if (!bySession.has(session)) bySession.set(session, new SessionCommands());
  return bySession.get(session) as SessionCommands;
}
