import { type ChildProcess, spawn } from 'node:child_process';
import { totalmem } from 'node:os';
import type { Readable, Writable } from 'node:stream';
import { messageOf } from '@gridloom/errors';
import { type Reaper, signalGroup } from '@gridloom/processes';
import { guardMemory } from '../system/memory-guard.ts';
import type { Pipe } from '../system/pipes.ts';
import { memoryOf, offerToOomKiller, treeOf } from '../system/proc.ts';
import { DirectOutput } from './direct-output.ts';
import { Journal } from './journal.ts';
import type { HostLanguage, HostLaunch, HostProgram, Stdio } from './language.ts';
import { type Answer, FD, type FromHost, type LateMessage, type TaskMessage, type ToHost } from './protocol.ts';
import type { Sandbox } from './sandbox.ts';
import { Spool } from './spool.ts';
import { messageReader, packMessage } from './wire.ts';

export type HostEvent = Answer | { kind: 'exit'; cause: string };

export interface HostParts {
  scratch: () => string;
  reaper: Reaper;
  sandbox: Sandbox | undefined;
  /** For its stdout and stderr: two, or none. */
  pipes: Pipe[];
  onLate: (message: LateMessage) => void;
}

const TEARDOWN_MS = 5000;
const MEMORY_CHECK_MS = 250;
/** After a host exits, its last words have this long to arrive. */
const LAST_WORDS_MS = 200;
const DEFAULT_MEMORY_LIMIT = 0.8 * Math.min(totalmem(), process.constrainedMemory() || Infinity);

/** The process leads a process group of its own. */
function start(program: HostProgram, launch: HostLaunch, sandbox: Sandbox | undefined, stdio: Stdio): ChildProcess {
  const [executable = '', ...args] = program.argv;
  const env = { ...launch.env, ...program.env };
  if (!launch.sandboxed) return spawn(executable, args, { stdio, env, cwd: launch.cwd, detached: true });
  if (!sandbox) throw new Error('this engine cannot enforce a sandbox');
  return sandbox.spawn(program.argv, [...program.visible, launch.folder, ...launch.libraries.values()], env, stdio);
}

/** A host process, from the engine's side. A task can write anything to it, so nothing that it says is trusted. */
export class HostProcess {
  readonly journal: Journal;
  readonly spool: Spool;
  /** Why it is gone, once it is. */
  death: string | undefined;
  readonly exited: Promise<void>;
  readonly output: DirectOutput;
  onTaskMessage: ((message: TaskMessage) => void) | undefined;

  private readonly child: ChildProcess;
  private readonly input: Writable | undefined;
  private readonly memoryLimitBytes: number;
  private listener: ((event: HostEvent) => void) | undefined;
  private memoryCheck: NodeJS.Timeout | undefined;
  private verdict: string | undefined;
  private readonly onLate: HostParts['onLate'];

  constructor(
    readonly language: HostLanguage,
    program: HostProgram,
    launch: HostLaunch,
    { scratch, reaper, sandbox, pipes, onLate }: HostParts,
  ) {
    this.onLate = onLate;
    this.output = new DirectOutput(pipes);
    this.memoryLimitBytes = launch.memoryLimitBytes || DEFAULT_MEMORY_LIMIT;
    this.journal = new Journal(scratch());
    this.spool = new Spool(scratch());
    const child = (this.child = this.output.connect((writers, readers) =>
      start(program, launch, sandbox, [
        'ignore',
        ...writers,
        'pipe',
        'pipe',
        this.journal.fd,
        this.spool.fd,
        ...readers,
      ]),
    ));
    if (child.pid !== undefined) {
      reaper.watch(child.pid);
      offerToOomKiller(child.pid);
      child.once('exit', guardMemory({ pid: child.pid, evict: (words) => this.kill(words) }));
    }
    this.input = (child.stdio[FD.toHost] as Writable | undefined)?.on('error', () => undefined);
    const read = messageReader('host', (message) => this.receive(message));
    (child.stdio[FD.fromHost] as Readable | undefined)
      ?.on('error', () => undefined)
      .on('data', (data: Buffer) => this.guard(() => read(data)));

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
      this.output.drain();
      this.output.close();
      clearInterval(this.memoryCheck);
      const why = language.causeOfDeath(this.output.lastWords);
      this.death = `its host ${this.verdict ?? (why === undefined ? how : `${how}: ${why}`)}`;
      this.listener?.({ kind: 'exit', cause: this.death });
      for (const stream of child.stdio) stream?.destroy();
      this.journal.close();
    });
  }

  /** With that of its children. */
  get memoryBytes(): number {
    return treeOf(this.child.pid ?? 0).reduce((sum, pid) => sum + memoryOf(pid).bytes, 0);
  }

  /** Sends a message, and calls `answered` once: with the host's answer, or with its death. */
  ask(message: ToHost, answered: (event: HostEvent) => void): void {
    if (this.death !== undefined) return answered({ kind: 'exit', cause: this.death });
    this.output.lastWords = '';
    // It runs on from one batch to the next, or short tasks would never be checked.
    this.memoryCheck ??= setInterval(() => this.checkMemory(), MEMORY_CHECK_MS);
    this.listener = (event) => {
      this.output.pause();
      this.listener = undefined;
      answered(event);
    };
    this.tell(message);
  }

  tell(message: ToHost): void {
    if (this.input?.writable) this.input.write(packMessage(message));
  }

  /** Does what the engine's death would. */
  hangUp(): void {
    this.input?.destroy();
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
    this.output.follow();
    const timer = setTimeout(() => this.kill(), TEARDOWN_MS);
    await this.exited;
    clearTimeout(timer);
  }

  private receive(message: FromHost): void {
    if ('index' in message) this.onTaskMessage?.(message);
    else if (message.kind === 'late') {
      this.output.listener?.catchUp?.();
      this.onLate(message);
    } else if (['ready', 'setup-failed', 'done'].includes(message.kind)) this.listener?.(message);
    else throw new Error('it sent an unknown message');
  }

  private checkMemory(): void {
    if (!this.listener) {
      clearInterval(this.memoryCheck);
      this.memoryCheck = undefined;
    }
    const limit = `hostMemoryLimit (${Math.round(this.memoryLimitBytes / 2 ** 20)}MiB)`;
    if (this.memoryBytes > this.memoryLimitBytes) this.kill(`ran out of memory: it held more than ${limit}`);
  }
}
