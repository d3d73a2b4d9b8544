/**
 * Starts short commands one after another. Node starts a child by copying its own large process, which costs as much
 * as a trivial command does. So where Perl is installed, as it is in every Debian, a small process does it instead.
 *
 * The commands share the launcher's two output streams, on which it writes a mark after each. If a command leaves
 * processes behind, the launcher exits instead, and the streams then end just as those of any other child.
 */
import { type ChildProcess, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { EventEmitter } from 'node:events';
import { existsSync } from 'node:fs';
import type { Socket } from 'node:net';
import { constants } from 'node:os';
import { resolve as resolvePath } from 'node:path';
import { PassThrough, type Readable } from 'node:stream';
import { noteExit } from './usage.ts';

const PERL = '/usr/bin/perl';
const IDLE_MS = 2000;

/** It answers each request with a line that has the pid, and another with the status and the processor time. */
const SCRIPT = String.raw`
open my $control, '+<&=', 3 or exit 1;
fcntl $control, 2, 1; # F_SETFD, FD_CLOEXEC
my ($engine, $pid, $used) = (getppid, 0, 0);
$SIG{ALRM} = sub { getppid == $engine ? alarm 1 : kill 'KILL', -$pid };
while (read $control, my $length, 4) {
  read $control, my $request, unpack 'N', $length;
  my ($mark, $cwd, $run, @changes) = split /\0/, $request, -1;
  chdir $cwd or exit;
  for (@changes) {
    my ($name, $value) = split /=/, $_, 2;
    defined $value ? $ENV{$name} = $value : delete $ENV{$name};
  }
  $pid = fork // exit;
  if (!$pid) {
    setpgrp;
    exec '/bin/bash', '-c', $run;
    exit 126;
  }
  setpgrp $pid, $pid;
  syswrite $control, "$pid\n";
  alarm 1;
  waitpid $pid, 0;
  alarm 0;
  my ($status, $before, $left) = ($?, $used, kill 0, -$pid);
  $used = (times)[2] + (times)[3];
  kill 'KILL', -$pid if $left && getppid != $engine;
  if (!$left) { syswrite $_, "\0$mark" for *STDOUT, *STDERR }
  syswrite $control, join(' ', $status, 1000 * ($used - $before), $left) . "\n";
  exit if $left;
}`;

/** What `CommandProcess` needs of a child. */
export class Launched extends EventEmitter {
  pid = 0;
  exitCode: number | null = null;
  signalCode: NodeJS.Signals | null = null;
  cpuMs: number | undefined;
  /** Whether any process of its group may be left. */
  lingers = true;
  readonly stdin = null;
  readonly stdout = new PassThrough();
  readonly stderr = new PassThrough();
  stdio: { destroy(): void }[] = [];
  private open = 3;

  constructor() {
    super();
    for (const stream of [this.stdout, this.stderr]) stream.once('end', () => this.closeOne());
  }

  exit(status: number): void {
    const signal = Object.entries(constants.signals).find(([, number]) => number === (status & 127));
    if (signal) this.signalCode = signal[0] as NodeJS.Signals;
    else this.exitCode = (status & 127) > 0 ? 128 + (status & 127) : status >> 8;
    // Whoever has waited for its start may not be listening yet.
    setImmediate(() => {
      this.emit('exit');
      this.closeOne();
    });
  }

  private closeOne(): void {
    if (--this.open === 0) this.emit('close');
  }
}

/** Passes a stream on until the mark, whose only NUL is its first byte. */
function passUntil(mark: Buffer, from: Readable, to: PassThrough): void {
  let held: Buffer = Buffer.alloc(0);
  const end = (last: Buffer): void => {
    from.off('data', pass).off('close', flush);
    to.end(last);
  };
  const flush = (): void => end(held);
  const pass = (chunk: Buffer): void => {
    const data = held.length > 0 ? Buffer.concat([held, chunk]) : chunk;
    const found = data.indexOf(mark);
    if (found >= 0) return end(data.subarray(0, found));
    const nul = data.lastIndexOf(0);
    const cut = nul >= 0 && mark.subarray(0, data.length - nul).equals(data.subarray(nul)) ? nul : data.length;
    held = data.subarray(cut);
    to.write(data.subarray(0, cut));
  };
  from.on('data', pass).once('close', flush);
}

/** Each page that the launcher touches between two forks costs a fault, so it gets only `NAME=VALUE` to set and `NAME` to unset. */
function changesBetween(before: NodeJS.ProcessEnv, after: NodeJS.ProcessEnv): string[] {
  const changes = Object.keys(before).filter((name) => !Object.hasOwn(after, name));
  for (const name in after) if (after[name] !== before[name]) changes.push(`${name}=${after[name] ?? ''}`);
  return changes;
}

class Launcher {
  static available = existsSync(PERL);
  private readonly child: ChildProcess = spawn(PERL, ['-e', SCRIPT], {
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
    detached: true,
    env: {},
  });
  private readonly control = this.child.stdio[3] as Socket | undefined;
  private readonly name = randomBytes(12).toString('hex');
  private readonly idle = setTimeout(() => this.onLine ?? this.close(), IDLE_MS).unref();
  private onLine: ((numbers: number[] | undefined) => void) | undefined;
  private env: NodeJS.ProcessEnv = {};
  private runs = 0;
  usable = true;

  constructor() {
    let text = '';
    this.child.on('error', () => this.close()).once('exit', () => void noteExit());
    this.control?.on('error', () => undefined).setEncoding('latin1');
    this.control?.on('data', (more: string) => {
      const lines = (text + more).split('\n');
      text = lines.pop() ?? '';
      for (const line of lines) this.onLine?.(line.split(' ').map(Number));
    });
    this.control?.once('close', () => {
      this.usable = false;
      this.onLine?.(undefined);
    });
  }

  /** Undefined if the command has not started. Starting it in the ordinary way will then say why. */
  start(run: string, cwd: string, env: NodeJS.ProcessEnv): Promise<Launched | undefined> {
    const {
      control,
      child: { stdout, stderr },
    } = this;
    if (!control || !stdout || !stderr) return Promise.resolve(undefined);
    const mark = `${this.name}-${++this.runs}-`;
    const request = Buffer.from(`    ${[mark, resolvePath(cwd), run, ...changesBetween(this.env, env)].join('\0')}`);
    request.writeUInt32BE(request.length - 4);
    this.env = env;
    const launched = new Launched();
    passUntil(Buffer.from(`\0${mark}`), stdout, launched.stdout);
    passUntil(Buffer.from(`\0${mark}`), stderr, launched.stderr);
    control.write(request);

    return new Promise((resolve) => {
      this.onLine = ([pid = 0] = []) => {
        this.onLine = pid > 0 ? (line) => this.finish(launched, line) : undefined;
        if (pid === 0) this.close();
        resolve(pid > 0 ? Object.assign(launched, { pid }) : undefined);
      };
    });
  }

  close(): void {
    this.usable = false;
    clearTimeout(this.idle);
    for (const stream of this.child.stdio) stream?.destroy();
  }

  /** With no line, the launcher itself was killed. */
  private finish(launched: Launched, [status = constants.signals.SIGKILL, cpuMs, left = 1]: number[] = []): void {
    this.onLine = undefined;
    Object.assign(launched, { cpuMs: cpuMs && Math.round(cpuMs), lingers: left > 0 });
    if (left > 0) {
      this.usable = false;
      clearTimeout(this.idle);
      launched.stdio = [{ destroy: () => this.close() }];
    } else this.idle.refresh();
    launched.exit(status);
  }
}

/** Those of one session, so that no output can reach another's. */
export class Launchers {
  /** Whether its last command was over so soon that the cost of starting it mattered. */
  worthwhile = false;
  private readonly free: Launcher[] = [];

  async start(run: string, cwd: string, env: NodeJS.ProcessEnv): Promise<Launched | undefined> {
    if (!this.worthwhile || !Launcher.available) return undefined;
    let launcher = this.free.pop();
    while (launcher?.usable === false) launcher = this.free.pop();
    const taken = launcher ?? new Launcher();
    return (await taken.start(run, cwd, env))?.once('close', () => this.free.push(taken));
  }

  close(): void {
    for (const launcher of this.free.splice(0)) launcher.close();
  }
}
