import { type ChildProcess, spawn } from 'node:child_process';
import { type Reaper, signalGroup } from '@gridloom/processes';
import { LogStream } from '@gridloom/proto';
import type { FromHost, ToHost } from '../host/protocol.ts';
import { TASK_ENVIRONMENT } from '../task-environment.ts';
import { Journal } from './journal.ts';

export type HostEvent = FromHost | { kind: 'exit'; cause: string };

const TEARDOWN_MS = 5000;
/** After a host exits, its last words have this long to arrive. */
const LAST_WORDS_MS = 200;
const LAST_WORDS_LENGTH = 8192;

/** The line of a dying Node process's stderr that says why it died. */
function lastError(stderr: string): string | undefined {
  return stderr.split('\n').findLast((line) => /^(FATAL ERROR|\w*Error\b|Uncaught)/.test(line));
}

/** A host process, from the engine's side. */
export class Host {
  readonly journal: Journal;
  /** Why it is gone, once it is. */
  death: string | undefined;
  /** How many tasks its next batch should have. */
  batchSize = 8;
  batches = 0;
  /** Hears what is written past the console, by native code or a child process. */
  onOutput: ((stream: LogStream, data: Buffer) => void) | undefined;

  private readonly child: ChildProcess;
  private readonly exited: Promise<void>;
  private listener: ((event: HostEvent) => void) | undefined;
  private stderr = '';

  constructor(
    readonly environment: string,
    { script, folder, reaper }: { script: string; folder: string; reaper: Reaper },
  ) {
    this.journal = new Journal(folder);
    const child = spawn(process.execPath, ['--enable-source-maps', script], {
      stdio: ['ignore', 'pipe', 'pipe', 'ipc', this.journal.fd],
      serialization: 'advanced',
      env: TASK_ENVIRONMENT,
      detached: true,
    });
    this.child = child;
    if (child.pid !== undefined) reaper.watch(child.pid);
    child.on('message', (message: FromHost) => this.listener?.(message));
    child.stdout?.on('data', (data: Buffer) => this.onOutput?.(LogStream.STDOUT, data));
    child.stderr?.on('data', (data: Buffer) => {
      this.stderr = (this.stderr + data.toString()).slice(-LAST_WORDS_LENGTH);
      this.onOutput?.(LogStream.STDERR, data);
    });

    this.exited = new Promise<string>((resolve) => {
      child.on('error', (error) => child.pid === undefined && resolve(`could not start: ${error.message}`));
      child.once('exit', (code, signal) => {
        this.kill();
        if (child.pid !== undefined) reaper.forget(child.pid);
        const how = signal ? `was killed by ${signal}` : `exited with code ${String(code)}`;
        const timer = setTimeout(resolve, LAST_WORDS_MS, how);
        child.once('close', () => {
          clearTimeout(timer);
          resolve(how);
        });
      });
    }).then((how) => {
      const why = lastError(this.stderr);
      this.death = `its host ${how}${why === undefined ? '' : `: ${why}`}`;
      this.listener?.({ kind: 'exit', cause: this.death });
      this.journal.close();
    });
  }

  /** Sends a message, and calls `answered` once: with the host's answer, or with its death. */
  ask(message: ToHost, answered: (event: HostEvent) => void): void {
    this.stderr = '';
    this.listener = (event) => {
      this.listener = undefined;
      answered(event);
    };
    this.tell(message);
  }

  tell(message: ToHost): void {
    if (this.child.connected) this.child.send(message, () => undefined);
  }

  /** Kills it together with whatever it has started. */
  kill(): void {
    if (this.child.pid !== undefined && this.death === undefined) signalGroup(this.child.pid, 'SIGKILL');
  }

  async recycle(): Promise<void> {
    this.tell({ kind: 'teardown' });
    const timer = setTimeout(() => this.kill(), TEARDOWN_MS);
    await this.exited;
    clearTimeout(timer);
  }
}
