import { type ChildProcess, spawn } from 'node:child_process';
import type { EventEmitter } from 'node:events';
import { statSync } from 'node:fs';
import { constants } from 'node:os';
import { codeOf, messageOf } from '@gridloom/errors';
import { type Reaper, signalGroup } from '@gridloom/processes';
import { type Command, LogStream, Outcome, Usage } from '@gridloom/proto';
import type { Ending } from '../job.ts';
import { Launched } from './launcher.ts';
import { UsageMeter } from './usage.ts';

/** After a command exits, what it started has this long to finish writing, as `tee` in a process substitution needs. */
const LINGER_MS = 1000;
/** What a shell exits with in the same case. */
const NOT_FOUND = 127;
const NOT_RUNNABLE = 126;

function isDirectory(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** The system gives the same error for a missing program and a missing directory. */
function startFailure(error: unknown, program: string, cwd: string): Ending {
  const failed = (exitCode: number, text: string): Ending => ({ outcome: Outcome.FAILED, exitCode, error: text });
  if (cwd !== '' && !isDirectory(cwd)) return failed(NOT_FOUND, `the working directory ${cwd} does not exist`);
  if (codeOf(error) === 'ENOENT') return failed(NOT_FOUND, `the program ${program} was not found`);
  return failed(
    NOT_RUNNABLE,
    `the program ${program} could not be run: ${codeOf(error) === 'EACCES' ? 'permission denied' : messageOf(error)}`,
  );
}

export function exitEnding(exitCode: number): Ending {
  if (exitCode === 0) return { outcome: Outcome.SUCCEEDED, exitCode, error: '' };
  return { outcome: Outcome.FAILED, exitCode, error: `it exited with code ${exitCode}` };
}

/** A command in a process group of its own, of which nothing is left once it has ended. */
export class CommandProcess {
  readonly ended: Promise<Ending>;
  onOutput: ((stream: LogStream, data: Buffer) => void) | undefined;
  /** Unlike a wait for `ended`, it can be taken back. */
  onEnd: ((ending: Ending) => void) | undefined;
  private child: ChildProcess | Launched | undefined;
  /** While it lives. */
  private group: number | undefined;
  private killTimer: NodeJS.Timeout | undefined;

  /** With `launched`, it is running already. */
  constructor({ run, argv, cwd, stdin }: Command, env: NodeJS.ProcessEnv, reaper: Reaper, launched?: Launched) {
    // Node's pipes are sockets, and with a socket for its input bash would take itself for a remote shell and read .bashrc.
    const [program = '', ...args] = run === '' ? argv : ['/bin/bash', ...(stdin === '' ? [] : ['--norc']), '-c', run];
    this.ended = new Promise<Ending>((resolve, reject) => {
      if (launched) return resolve(this.supervise((this.child = launched), launched.pid, reaper));
      const stdio = [stdin === '' ? 'ignore' : 'pipe', 'pipe', 'pipe'] as const;
      const child = (this.child = spawn(program, args, {
        cwd: cwd || undefined,
        env: { ...env, ...reaper.expect() },
        detached: true,
        stdio: [...stdio],
      }));
      child.on('error', reject);
      child.stdin?.on('error', () => undefined);
      if (child.pid !== undefined) resolve(this.supervise(child, child.pid, reaper));
    }).catch((error: unknown) => startFailure(error, program, cwd));
    void this.ended.then((ending) => setImmediate(() => this.onEnd?.(ending)));
  }

  get pid(): number | undefined {
    return this.child?.pid;
  }

  write(text: string): void {
    this.child?.stdin?.write(text);
  }

  /** Gives it all the input that it will get. */
  feed(text: string): void {
    this.child?.stdin?.end(text);
  }

  closeInput(): void {
    this.child?.stdin?.end();
  }

  setPaused(paused: boolean): void {
    if (!this.killTimer) this.signal(paused ? 'SIGSTOP' : 'SIGCONT');
  }

  /** Closes its input, asks it to end, and kills it after the grace period. */
  stop(graceMs: number): void {
    if (this.killTimer || this.group === undefined) return;
    this.child?.stdin?.destroy();
    this.signal('SIGTERM');
    this.signal('SIGCONT');
    this.killTimer = setTimeout(() => this.signal('SIGKILL'), graceMs);
  }

  private signal(signal: NodeJS.Signals): void {
    if (this.group !== undefined) signalGroup(this.group, signal);
  }

  private async supervise(child: ChildProcess | Launched, pid: number, reaper: Reaper): Promise<Ending> {
    this.group = pid;
    // A launcher sees to its own command for as long as that runs.
    const launched = child instanceof Launched ? child : undefined;
    if (!launched) reaper.watch(pid);
    const usage = Usage.create({ pid });
    const meter = new UsageMeter(pid);
    child.stdout?.on('data', (data: Buffer) => {
      usage.stdoutBytes += data.length;
      this.onOutput?.(LogStream.STDOUT, data);
    });
    child.stderr?.on('data', (data: Buffer) => {
      usage.stderrBytes += data.length;
      this.onOutput?.(LogStream.STDERR, data);
    });

    await new Promise((resolve) => {
      const events: EventEmitter = child;
      events.once('exit', () => {
        if (launched?.lingers) reaper.watch(pid);
        const measured = meter.exited(launched && (launched.cpuMs ?? 0));
        // The immediate lets output that has already arrived be read first.
        const linger = setTimeout(() => setImmediate(resolve), LINGER_MS);
        events.once('close', () => {
          clearTimeout(linger);
          resolve(measured);
        });
      });
    });

    clearTimeout(this.killTimer);
    if (launched?.lingers ?? true) this.signal('SIGKILL');
    this.group = undefined;
    reaper.forget(pid);
    for (const stream of child.stdio) stream?.destroy();

    const { signalCode, exitCode } = child;
    usage.cpuMs = meter.cpuMs;
    usage.peakMemoryBytes = meter.peakMemoryBytes;
    if (!signalCode) return { ...exitEnding(exitCode ?? 0), usage };
    usage.signal = constants.signals[signalCode];
    return { ...exitEnding(128 + usage.signal), error: `it was killed by ${signalCode}`, usage };
  }
}
