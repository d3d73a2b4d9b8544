import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { GridloomError } from '@gridloom/errors';
import { PACKAGE_PATHS } from '../package.ts';
import { type ChildMessage, type Cue, CUE_VARIABLE, type Ports } from '../services/lifecycle.ts';
import type { Part } from './supervisor.ts';

const STOP_PATIENCE_MS = 10_000;

/** A manager, a broker or an engine, run just as it would be run by hand. It stops by itself if this process dies. */
export class ServiceProcess implements Part {
  process: ChildProcess | undefined;
  /** Of a process that has been launched and has not had its cue. */
  private launched: Promise<void> | undefined;

  constructor(
    readonly label: string,
    /** After the first start these are the ports that it got, so that it comes back on them. */
    public ports: Required<Ports>,
    private readonly args: (ports: Required<Ports>) => (string | number)[],
    private readonly env: NodeJS.ProcessEnv,
    private readonly cue: () => Cue,
  ) {}

  /** Lets it load its code while the parts that it needs are still starting. */
  prepare(): void {
    (this.launched = this.launch()).catch(() => undefined);
  }

  start(): Promise<void> {
    const ready = this.launched ?? this.launch();
    this.launched = undefined;
    // If it has died, its end says so.
    this.process?.send(this.cue(), () => undefined);
    return ready;
  }

  private launch(): Promise<void> {
    // In a group of its own it does not get the terminal's Ctrl-C, and can be stopped in its turn.
    const child = spawn(process.execPath, [PACKAGE_PATHS.cli, ...this.args(this.ports).map(String)], {
      env: { ...this.env, [CUE_VARIABLE]: '1' },
      detached: true,
      stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
    });
    this.process = child;
    return new Promise((resolve, reject) => {
      child.on('error', reject);
      child.once('close', (code, signal) =>
        reject(new GridloomError('internal', `${this.label} ended at its start (${signal ?? `code ${String(code)}`})`)),
      );
      child.once('message', (message: ChildMessage) => {
        if ('failed' in message) return reject(new GridloomError(message.failed.code, message.failed.message));
        this.ports = { grpcPort: 0, ...message.ready };
        resolve();
      });
    });
  }

  async stop(): Promise<void> {
    const child = this.process;
    if (!child?.pid || child.exitCode !== null || child.signalCode !== null) return;
    child.kill('SIGTERM');
    const timer = setTimeout(() => child.kill('SIGKILL'), STOP_PATIENCE_MS);
    await once(child, 'exit');
    clearTimeout(timer);
  }
}
