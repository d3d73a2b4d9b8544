import { constants } from 'node:os';
import { type Reaper, signalGroup } from '@gridloom/processes';
import { LogStream, Outcome, Usage } from '@gridloom/proto';
import { monotonicMs, type Stopwatch } from '../../system/clock.ts';
import { guardMemory } from '../../system/memory-guard.ts';
import type { Ending } from '../../tasks/held-task.ts';
import type { Child } from './child.ts';
import { type Launched, LAUNCHER_DIED } from './launcher.ts';
import { groupExists, type Leftover, Leftovers, listed, PATIENCE_MS } from './leftovers.ts';
import { Reader } from './reader.ts';
import type { Exit } from './spawn-thread.ts';
import { UsageMeter } from './usage.ts';

const LOOK_MS = { first: 4, most: 500 };

/** If it returns a promise, the stream is held back until that resolves. */
export type OutputSink = (stream: LogStream, data: Buffer) => Promise<void> | undefined;

export interface ProcessParts {
  reaper: Reaper;
  sink: OutputSink;
  stopwatch: Stopwatch;
  /** Between being asked to stop and being killed. */
  graceMs: number;
}

export function exitEnding(exitCode: number): Ending {
  if (exitCode === 0) return { outcome: Outcome.SUCCEEDED, exitCode, error: '' };
  return { outcome: Outcome.FAILED, exitCode, error: `it exited with code ${exitCode}` };
}

function endingOf(exit: Exit | undefined, unfinished: Leftover[]): Ending {
  if (!exit) return { outcome: Outcome.STOPPED, error: LAUNCHER_DIED };
  const { code, signal } = exit;
  if (signal > 0) {
    const [name = `signal ${signal}`] = Object.entries(constants.signals).find(([, number]) => number === signal) ?? [];
    return { ...exitEnding(128 + signal), error: `it was killed by ${name}` };
  }
  if (code !== 0 || unfinished.length === 0) return exitEnding(code);
  return {
    outcome: Outcome.FAILED,
    exitCode: 0,
    error: `it left processes that were still at work ${PATIENCE_MS.working / 1000}s later, and were killed: ${listed(unfinished)}; end it with "wait" to wait for them`,
  };
}

/** A command in a process group of its own, of which nothing is left once it has ended. */
export class CommandProcess {
  readonly pid: number;
  readonly ended: Promise<Ending>;
  /** Whether the command itself has exited. What it left may still be waited for. */
  exited = false;
  private readonly stdout: Reader;
  private readonly stderr: Reader;
  private over = false;
  private paused = false;
  /** Why the engine has killed it, if for its memory. */
  private eviction: string | undefined;
  private killTimer: NodeJS.Timeout | undefined;
  private lookNow: (() => void) | undefined;

  constructor(
    private readonly child: Child | Launched,
    private readonly parts: ProcessParts,
  ) {
    this.pid = child.pid;
    const onEnd = (): void => this.lookNow?.();
    this.stdout = new Reader(child.stdout, (data) => parts.sink(LogStream.STDOUT, data), onEnd);
    this.stderr = new Reader(child.stderr, (data) => parts.sink(LogStream.STDERR, data), onEnd);
    const evict = (words: string): void => {
      this.eviction = words;
      this.signal('SIGKILL');
    };
    this.ended = this.supervise().finally(guardMemory({ pid: this.pid, evict }));
  }

  write(text: string): void {
    this.child.stdin?.write(text);
  }

  /** Gives it the last input that it will get. */
  feed(text = ''): void {
    const { stdin } = this.child;
    // A pipe cannot be shut down as a socket can; only closing it ends it.
    stdin?.write(text, () => stdin.destroy());
  }

  /** Passes on all that it has written so far. */
  flush(): void {
    this.stdout.flush();
    this.stderr.flush();
  }

  setPaused(paused: boolean): void {
    if (this.killTimer) return;
    this.paused = paused;
    this.parts.stopwatch.excuse('paused', paused);
    this.signal(paused ? 'SIGSTOP' : 'SIGCONT');
  }

  /** Closes its input, asks it to end, and kills it after the grace period. */
  stop(): void {
    if (this.killTimer || this.over) return;
    this.child.stdin?.destroy();
    this.signal('SIGTERM');
    this.setPaused(false);
    this.killTimer = setTimeout(() => {
      this.signal('SIGKILL');
      this.lookNow?.();
    }, this.parts.graceMs);
    this.lookNow?.();
  }

  private signal(signal: NodeJS.Signals): void {
    if (!this.over) signalGroup(this.pid, signal);
  }

  private async supervise(): Promise<Ending> {
    const { child, pid, stdout, stderr } = this;
    const { reaper } = this.parts;
    const meter = new UsageMeter(pid);
    const exit = await child.exited;
    this.exited = true;
    meter.exited(exit?.cpuMs);
    if ('release' in child) for (const outlet of [child.stdout, child.stderr]) outlet.letGo();
    this.flush();
    const leftProcesses = groupExists(pid);
    const leftNothing = !leftProcesses && stdout.ended && stderr.ended;
    if ('release' in child) {
      child.release(leftNothing && exit !== undefined);
      // A launcher sees to its command only for as long as that runs.
      if (leftProcesses) reaper.watch(pid);
    }
    if (!exit) this.stop();
    const unfinished = leftNothing ? [] : await this.awaitLeftovers();

    clearTimeout(this.killTimer);
    if (leftProcesses) this.signal('SIGKILL');
    this.over = true;
    reaper.forget(pid);
    child.stdin?.destroy();
    stdout.close();
    stderr.close();
    const { cpuMs, peakMemoryBytes } = meter;
    const sizes = { stdoutBytes: stdout.bytes, stderrBytes: stderr.bytes };
    const usage = Usage.create({ pid, signal: exit?.signal, cpuMs, peakMemoryBytes, ...sizes });
    if (this.eviction !== undefined)
      return { ...exitEnding(128 + constants.signals.SIGKILL), error: `it ${this.eviction}`, usage };
    return { ...endingOf(exit, unfinished), usage };
  }

  /** Returns those that were still at work when the time was up. */
  private async awaitLeftovers(): Promise<Leftover[]> {
    const { stdout, stderr } = this;
    const { stopwatch } = this.parts;
    const leftovers = new Leftovers(this.pid, this.child.input);
    try {
      for (let [waitedMs, nappedMs, periodMs] = [0, 0, LOOK_MS.first]; ;) {
        const left = leftovers.look(nappedMs);
        const working = left.filter((each) => each.working);
        const halted = !this.killTimer && (this.paused || stdout.held || stderr.held);
        if (left.length === 0 && !halted) this.flush();
        if (left.length === 0 && (this.killTimer || (stdout.ended && stderr.ended))) return [];
        if (waitedMs >= PATIENCE_MS.working) {
          this.kill(left, left);
          return working;
        }
        if (waitedMs >= PATIENCE_MS.idle && !halted && !stdout.held && !this.killTimer) {
          if (left.length === 0) break;
          // The others go first: a `tee` of the command's output ends only once they have let go of it.
          if (!left.some((each) => each.computes))
            this.kill(
              left.filter((each) => !each.working),
              left,
            );
        }
        stopwatch.excuse('only-daemons', working.length === 0);
        const fromMs = monotonicMs();
        periodMs = (await this.nap(periodMs)) ? LOOK_MS.first : Math.min(2 * periodMs, LOOK_MS.most);
        nappedMs = monotonicMs() - fromMs;
        if (!halted) waitedMs += nappedMs;
      }
      this.say('a process that left its process group still had its output open; what it writes from now on is lost');
      return [];
    } finally {
      stopwatch.excuse('only-daemons', false);
    }
  }

  /** True if something has happened before the time was up. */
  private nap(ms: number): Promise<boolean> {
    return new Promise((resolve) => {
      const timer = setTimeout(resolve, ms, false);
      this.lookNow = () => {
        clearTimeout(timer);
        resolve(true);
      };
    });
  }

  private kill(leftovers: Leftover[], all: Leftover[]): void {
    if (leftovers.length === 0) return;
    // At one stroke where that can be, so that no shell sees its child die and goes on to its next line.
    if (leftovers.length === all.length) this.signal('SIGKILL');
    for (const { pid } of leftovers) {
      try {
        process.kill(pid, 'SIGKILL');
      } catch {
        // It has ended meanwhile.
      }
    }
    this.say(`killed what the command left running: ${listed(leftovers)}`);
  }

  private say(text: string): void {
    void this.parts.sink(LogStream.STDERR, Buffer.from(`[gridloom: ${text}]\n`));
  }
}
