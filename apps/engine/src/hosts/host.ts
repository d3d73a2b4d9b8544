import type { ChildProcess, StdioOptions } from 'node:child_process';
import type { Readable, Writable } from 'node:stream';
import { messageOf } from '@gridloom/errors';
import { type Reaper, signalGroup } from '@gridloom/processes';
import { LogStream } from '@gridloom/proto';
import { noteExit } from '../commands/usage.ts';
import { type Answer, FD, messageReader, packMessage, type TaskMessage, type ToHost } from '../host/protocol.ts';
import { memoryOf, offerToOomKiller, treeOf } from '../proc.ts';
import { Journal, Spool } from './journal.ts';

export type HostEvent = Answer | { kind: 'exit'; cause: string };

export interface HostParts {
  spawn: (stdio: Extract<StdioOptions, unknown[]>) => ChildProcess;
  scratch: () => string;
  reaper: Reaper;
  memoryLimitBytes: number;
}

const TEARDOWN_MS = 5000;
const MEMORY_CHECK_MS = 250;
/** After a host exits, its last words have this long to arrive. */
const LAST_WORDS_MS = 200;
const LAST_WORDS_LENGTH = 8192;

/** The line of a dying Node process's stderr that says why it died. */
function lastError(stderr: string): string | undefined {
  return stderr.split('\n').findLast((line) => /^(FATAL ERROR|\w*Error\b|Uncaught|bwrap:)/.test(line));
}

/** A host process, from the engine's side. A task can write anything to it, so nothing that it says is trusted. */
export class Host {
  readonly journal: Journal;
  readonly spool: Spool;
  /** Why it is gone, once it is. */
  death: string | undefined;
  readonly exited: Promise<void>;
  /** Hears what is written past the console, by native code or a child process. */
  onOutput: ((stream: LogStream, data: Buffer) => void) | undefined;
  onTaskMessage: ((message: TaskMessage) => void) | undefined;

  private readonly child: ChildProcess;
  private readonly input: Writable | undefined;
  private readonly memoryLimitBytes: number;
  private listener: ((event: HostEvent) => void) | undefined;
  private memoryCheck: NodeJS.Timeout | undefined;
  private verdict: string | undefined;
  private stderr = '';

  constructor({ spawn, scratch, reaper, memoryLimitBytes }: HostParts) {
    this.memoryLimitBytes = memoryLimitBytes;
    this.journal = new Journal(scratch());
    this.spool = new Spool(scratch());
    const child = (this.child = spawn(['ignore', 'pipe', 'pipe', 'pipe', 'pipe', this.journal.fd, this.spool.fd]));
    if (child.pid !== undefined) {
      reaper.watch(child.pid);
      offerToOomKiller(child.pid);
    }
    this.input = (child.stdio[FD.toHost] as Writable | undefined)?.on('error', () => undefined);
    const read = messageReader((message) => this.receive(message as Answer | TaskMessage));
    (child.stdio[FD.fromHost] as Readable | undefined)
      ?.on('error', () => undefined)
      .on('data', (data: Buffer) => this.guard(() => read(data)));
    child.stdout?.on('data', (data: Buffer) => this.onOutput?.(LogStream.STDOUT, data));
    child.stderr?.on('data', (data: Buffer) => {
      this.stderr = (this.stderr + data.toString()).slice(-LAST_WORDS_LENGTH);
      this.onOutput?.(LogStream.STDERR, data);
    });

    this.exited = new Promise<string>((resolve) => {
      child.on('error', (error) => child.pid === undefined && resolve(`could not start: ${error.message}`));
      child.once('exit', (code, signal) => {
        void noteExit();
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
      this.death = `its host ${this.verdict ?? (why === undefined ? how : `${how}: ${why}`)}`;
      this.listener?.({ kind: 'exit', cause: this.death });
      for (const stream of child.stdio) stream?.destroy();
      this.journal.close();
    });
  }

  /** Sends a message, and calls `answered` once: with the host's answer, or with its death. */
  ask(message: ToHost, answered: (event: HostEvent) => void): void {
    if (this.death !== undefined) return answered({ kind: 'exit', cause: this.death });
    this.stderr = '';
    this.memoryCheck = setInterval(() => this.checkMemory(), MEMORY_CHECK_MS);
    this.listener = (event) => {
      clearInterval(this.memoryCheck);
      this.listener = undefined;
      answered(event);
    };
    this.tell(message);
  }

  tell(message: ToHost): void {
    if (this.input?.writable) this.input.write(packMessage(message));
  }

  /** Runs what reads the host's words. If that throws, the host is killed for them. */
  guard(read: () => void): void {
    try {
      if (this.verdict === undefined) read();
    } catch (error) {
      this.kill(`broke the protocol: ${messageOf(error)}`);
    }
  }

  /** Kills it together with whatever it has started. */
  kill(verdict?: string): void {
    this.verdict ??= verdict;
    if (this.child.pid !== undefined && this.death === undefined) signalGroup(this.child.pid, 'SIGKILL');
  }

  async tearDown(): Promise<void> {
    this.tell({ kind: 'teardown' });
    const timer = setTimeout(() => this.kill(), TEARDOWN_MS);
    await this.exited;
    clearTimeout(timer);
  }

  private receive(message: Answer | TaskMessage): void {
    if ('index' in message) this.onTaskMessage?.(message);
    else if (['ready', 'setup-failed', 'done'].includes(message.kind)) this.listener?.(message);
    else throw new Error('it sent an unknown message');
  }

  private checkMemory(): void {
    const bytes = treeOf(this.child.pid ?? 0).reduce((sum, pid) => sum + memoryOf(pid).bytes, 0);
    if (bytes > this.memoryLimitBytes)
      this.kill(
        `ran out of memory: it held more than hostMemoryLimit (${Math.round(this.memoryLimitBytes / 2 ** 20)}MiB)`,
      );
  }
}
