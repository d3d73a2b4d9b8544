/**
 * Starts short commands. Node starts a child by copying its own large process, which costs as much as a trivial
 * command does. So where Python is installed, launcher.py does that instead: its posix_spawn copies nothing.
 */
import { spawn } from 'node:child_process';
import { existsSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { messageOf } from '@gridloom/errors';
import { signalGroup } from '@gridloom/processes';
import { Command } from '@gridloom/proto';
import { type Log, throttledWarning } from '@gridloom/telemetry';
import type { Pipe, Pipes } from '../../system/pipes.ts';
import { livingProcesses } from '../../system/proc.ts';
import { argvOf, type Child } from './child.ts';
import { earlierStarts, type Exit, type Started } from './spawn-thread.ts';
import { StandingOutlet } from './standing-outlet.ts';

const SYSTEM_PYTHON = '/usr/bin/python3';
/** The bundler puts it beside the code too. */
const PROGRAM = fileURLToPath(new URL('launcher.py', import.meta.url));
const IDLE_MS = 2000;
const PROOF = { run: 'echo -n "$A"; echo -n "$PWD" >&2; exit 7', env: { A: 'a' }, answer: '7 a /', patienceMs: 5000 };
const LAST_WORDS_LENGTH = 300;

/** The command may or may not have started. Nothing of it is left. */
export class LauncherDiedError extends Error {}

export const LAUNCHER_DIED = 'the launcher that the engine had for it died';

/** One Python process, which has one command at a time. */
class Launcher {
  usable = true;
  /** Its commands' stdout and stderr, once it has proved itself. */
  outlets: StandingOutlet[] = [];
  private readonly child;
  private readonly idle: NodeJS.Timeout;
  private onLine: ((numbers: number[] | undefined) => void) | undefined;
  private lastWords = '';

  constructor(python: string) {
    const child = (this.child = spawn(python, ['-I', '-S', PROGRAM], { detached: true, env: {}, cwd: '/' }));
    child.on('error', (error) => (this.lastWords = error.message));
    child.once('close', () => {
      this.usable = false;
      this.onLine?.(undefined);
    });
    child.stdin.on('error', () => undefined);
    child.stderr.on('data', (data: Buffer) => {
      this.lastWords = (this.lastWords + data.toString()).slice(-LAST_WORDS_LENGTH);
    });
    let text = '';
    child.stdout.setEncoding('latin1').on('data', (more: string) => {
      const lines = (text + more).split('\n');
      text = lines.pop() ?? '';
      for (const line of lines) this.onLine?.(line.split(' ').map(Number));
    });
    this.idle = setTimeout(() => this.onLine ?? this.close(), IDLE_MS).unref();
  }

  /** Runs a command whose every effect is known, and throws the cause if anything is amiss. */
  async prove(pipes: Pipe[]): Promise<void> {
    const timer = setTimeout(() => {
      this.lastWords = 'it did not answer';
      this.kill();
    }, PROOF.patienceMs);
    const started = await this.start(Command.create({ run: PROOF.run, cwd: '/' }), PROOF.env, pipes).catch(
      () => undefined,
    );
    const exit = await started?.exited;
    clearTimeout(timer);
    if ([exit?.code, ...pipes.map((pipe) => pipe.readNow())].join(' ') === PROOF.answer) return;
    this.kill();
    throw new Error(this.lastWords.trim().split('\n').at(-1) || 'it did not run a trial command as it should');
  }

  /** Undefined if the command could not be started. */
  start(command: Command, env: NodeJS.ProcessEnv, pipes: Pipe[]): Promise<Started | undefined> {
    const argv = argvOf(command);
    const fields = [
      ...pipes.map(({ path }) => path),
      command.cwd || process.cwd(),
      argv.length,
      ...argv,
      ...Object.entries(env).flat(),
    ];
    const request = Buffer.from(`    ${fields.join('\0')}`);
    request.writeUInt32BE(request.length - 4);
    this.child.stdin.write(request);
    return new Promise((resolve, reject) => {
      this.onLine = (answer) => {
        this.onLine = undefined;
        const [pid = 0] = answer ?? [];
        if (answer && this.usable) return resolve(pid > 0 ? { pid, exited: this.awaitExit() } : undefined);
        for (const { session, group } of livingProcesses())
          if (session === this.child.pid) signalGroup(group, 'SIGKILL');
        reject(new LauncherDiedError(LAUNCHER_DIED));
      };
    });
  }

  /** The end of its input tells it to exit. */
  close(): void {
    this.usable = false;
    clearTimeout(this.idle);
    this.child.stdin.destroy();
    for (const outlet of this.outlets.splice(0)) outlet.close();
  }

  kill(): void {
    this.close();
    if (this.child.pid !== undefined) signalGroup(this.child.pid, 'SIGKILL');
    for (const stream of this.child.stdio) stream?.destroy();
  }

  private awaitExit(): Promise<Exit | undefined> {
    return new Promise((resolve) => {
      this.onLine = (answer) => {
        this.onLine = undefined;
        this.idle.refresh();
        const [status = 0, cpuMs] = answer ?? [];
        resolve(answer && { code: status >> 8, signal: status & 127, cpuMs });
      };
    });
  }
}

/** A child that a launcher has started. */
export interface Launched extends Child {
  stdout: StandingOutlet;
  stderr: StandingOutlet;
  /** Frees the launcher. It serves again only if the command has left nothing; otherwise the streams are the caller's. */
  release(leftNothing: boolean): void;
}

export class Launchers {
  private readonly free: Launcher[] = [];
  /** Empty if there is none that works. */
  private python = process.env.GRIDLOOM_LAUNCHER_PYTHON ?? (existsSync(SYSTEM_PYTHON) ? SYSTEM_PYTHON : '');
  private readonly warnOfDeath: (cause: string) => void;

  constructor(
    private readonly pipes: Pipes,
    private readonly log: Log,
  ) {
    this.warnOfDeath = throttledWarning(log, 'a command is to run again, and spends no retry');
  }

  /** Undefined if the command has not started. If that is its own fault, starting it in the ordinary way will say why. */
  async start(command: Command, env: NodeJS.ProcessEnv, signal: AbortSignal): Promise<Launched | undefined> {
    let taken = this.free.pop();
    while (taken?.usable === false) taken = this.free.pop();
    const launcher = taken ?? (await this.open());
    const [stdout, stderr] = launcher?.outlets ?? [];
    if (!launcher || !stdout || !stderr) return undefined;
    await earlierStarts();
    // One that is frozen must not keep its task from stopping.
    const giveUp = (): void => launcher.kill();
    signal.addEventListener('abort', giveUp);
    let started: Started | undefined;
    try {
      if (!signal.aborted) started = await launcher.start(command, env, [stdout.pipe, stderr.pipe]);
    } catch (error) {
      if (!signal.aborted) this.warnOfDeath(LAUNCHER_DIED);
      throw error;
    } finally {
      signal.removeEventListener('abort', giveUp);
      if (!started) launcher.close();
    }
    if (!started) return undefined;
    void started.exited.then((exit) => exit ?? this.warnOfDeath(LAUNCHER_DIED));
    launcher.outlets = [];
    const release = (leftNothing: boolean): void => {
      if (!leftNothing || !launcher.usable) return launcher.close();
      launcher.outlets = [stdout, stderr];
      for (const outlet of launcher.outlets) outlet.stand();
      this.free.push(launcher);
    };
    return { ...started, stdin: undefined, input: '', stdout, stderr, release };
  }

  private async open(): Promise<Launcher | undefined> {
    const { python } = this;
    const pipes = python === '' ? [] : await this.pipes.take(2);
    if (pipes.length === 0) return undefined;
    try {
      const launcher = new Launcher(python);
      await launcher.prove(pipes);
      launcher.outlets = pipes.map((pipe) => new StandingOutlet(pipe));
      return launcher;
    } catch (error) {
      for (const pipe of pipes) pipe.release(false);
      if (this.python !== '')
        this.log.warn(
          { python, cause: messageOf(error) },
          'the launcher does not work, so short commands start slower',
        );
      this.python = '';
      return undefined;
    }
  }
}
