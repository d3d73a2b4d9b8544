/**
 * Starts short commands one after another. Node starts a child by copying its own large process, which costs as much
 * as a trivial command does. So where Python is installed, it does that instead: its posix_spawn copies nothing.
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

const PYTHON = '/usr/bin/python3';
const IDLE_MS = 2000;

/** It answers each request with a line that has the pid, and another with the status and the processor time. */
const SCRIPT = String.raw`
import posix as os, _signal as signal
os.set_inheritable(3, False)
requests, engine, pid = open(3, 'rb'), os.getppid(), 0

def signal_group(by):
    try: os.killpg(pid, by)
    except ProcessLookupError: return False
    except PermissionError: pass
    return True

def look(*_):
    signal.alarm(1) if os.getppid() == engine else signal_group(signal.SIGKILL)

signal.signal(signal.SIGALRM, look)
for length in iter(lambda: requests.read(4), b''):
    mark, cwd, run, *variables = requests.read(int.from_bytes(length, 'big')).split(b'\0')
    try:
        os.chdir(cwd)
        pid = os.posix_spawn('/bin/bash', [b'/bin/bash', b'-c', run], dict(zip(variables[::2], variables[1::2])),
                             setpgroup=0, setsigdef=[signal.SIGPIPE, signal.SIGXFSZ])
    except OSError:
        os.write(3, b'0\n')
        break
    try:
        os.write(3, b'%d\n' % pid)
        signal.alarm(1)
        _, status, used = os.wait4(pid, 0)
        signal.alarm(0)
        left = signal_group(0)
        for stream in () if left else (1, 2): os.write(stream, b'\0' + mark)
        os.write(3, b'%d %f %d\n' % (status, 1000 * (used.ru_utime + used.ru_stime), left))
    except OSError:
        # The engine is gone.
        signal_group(signal.SIGKILL)
        break
    if left: break
`;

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

class Launcher {
  static available = process.platform === 'linux' && existsSync(PYTHON);
  private readonly child: ChildProcess = spawn(PYTHON, ['-I', '-S', '-c', SCRIPT], {
    stdio: ['ignore', 'pipe', 'pipe', 'pipe'],
    detached: true,
    env: {},
  });
  private readonly control = this.child.stdio[3] as Socket | undefined;
  private readonly name = randomBytes(12).toString('hex');
  private readonly idle = setTimeout(() => this.onLine ?? this.close(), IDLE_MS).unref();
  private onLine: ((numbers: number[] | undefined) => void) | undefined;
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
    const request = Buffer.from(`    ${[mark, resolvePath(cwd), run, ...Object.entries(env).flat()].join('\0')}`);
    request.writeUInt32BE(request.length - 4);
    const launched = new Launched();
    passUntil(Buffer.from(`\0${mark}`), stdout, launched.stdout);
    passUntil(Buffer.from(`\0${mark}`), stderr, launched.stderr);
    control.write(request);

    return new Promise((resolve) => {
      this.onLine = (answer) => {
        // A Python before 3.8 cannot do it.
        if (!answer && this.runs === 1) Launcher.available = false;
        const [pid = 0] = answer ?? [];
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
