/** A command's process as it has just been started, and how the engine starts one itself. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, readlinkSync, statSync } from 'node:fs';
import { constants } from 'node:os';
import { resolve as resolvePath } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { codeOf, messageOf } from '@gridloom/errors';
import type { Reaper } from '@gridloom/processes';
import type { Command } from '@gridloom/proto';
import type { Pipe, Pipes } from '../../system/pipes.ts';
import { statusOf } from '../../system/proc.ts';
import { noteExit } from '../../system/usage.ts';
import type { Outlet } from './reader.ts';

export interface Exit {
  code: number;
  /** The number of the signal that ended it, or 0. */
  signal: number;
  cpuMs: number | undefined;
}

/** It leads a process group of its own. */
export interface Child {
  pid: number;
  stdin: Writable | undefined;
  /** Its stdin as /proc names it, if that is a pipe. */
  input: string;
  stdout: Outlet;
  stderr: Outlet;
  /** Undefined if its launcher has died, and with it all means to learn how it ends. */
  exited: Promise<Exit | undefined>;
}

/** What a shell exits with in the same case. */
const NOT_FOUND = 127;
const NOT_RUNNABLE = 126;
const FIRST_REAL_TIME_SIGNAL = 32;

export class StartError extends Error {
  constructor(
    readonly exitCode: number,
    message: string,
  ) {
    super(message);
  }
}

function isDirectory(path: string): boolean {
  try {
    return statSync(path).isDirectory();
  } catch {
    return false;
  }
}

/** The system gives the same error for a missing program, a missing interpreter and a missing directory. */
function startError(error: unknown, program: string, cwd: string): StartError {
  if (cwd !== '' && !isDirectory(cwd)) return new StartError(NOT_FOUND, `the working directory ${cwd} does not exist`);
  if (codeOf(error) === 'ENOENT') {
    const isThere = program.includes('/') && existsSync(resolvePath(cwd, program));
    return new StartError(NOT_FOUND, `the ${isThere ? 'interpreter of' : 'program'} ${program} was not found`);
  }
  const cause = codeOf(error) === 'EACCES' ? 'permission denied' : messageOf(error);
  return new StartError(NOT_RUNNABLE, `the program ${program} could not be run: ${cause}`);
}

const outletOf = (pipe: Pipe): Outlet => ({ stream: pipe.openStream('read'), pipe });

export async function spawnChild(
  { run, argv, cwd, stdin: text }: Command,
  env: NodeJS.ProcessEnv,
  { pipes, reaper }: { pipes: Pipes; reaper: Reaper },
): Promise<Child> {
  // Under ssh, or with a socket for its input, bash would take itself for a remote shell and read .bashrc.
  const [program = '', ...args] = run === '' ? argv : ['/bin/bash', '--norc', '-c', run];
  const [output, errors, input] = await pipes.take(text === '' ? 2 : 3);
  const ends: number[] = [];
  const endOf = (pipe: Pipe | undefined, end: 'read' | 'write'): number | 'pipe' => {
    const fd = pipe?.openEnd(end);
    if (fd !== undefined) ends.push(fd);
    return fd ?? 'pipe';
  };
  let stdin: Writable | undefined;
  try {
    stdin = input?.openStream('write');
    const child = spawn(program, args, {
      cwd: cwd || undefined,
      env: { ...env, ...reaper.expect() },
      detached: true,
      stdio: [text === '' ? 'ignore' : endOf(input, 'read'), endOf(output, 'write'), endOf(errors, 'write')],
    });
    const { pid } = child;
    if (pid === undefined) throw (await once(child, 'error'))[0];
    reaper.watch(pid);
    const stdout = output ? outletOf(output) : { stream: child.stdout as Readable, pipe: undefined };
    const stderr = errors ? outletOf(errors) : { stream: child.stderr as Readable, pipe: undefined };

    // Node reports a death by a signal that it has no name for as exit code 0. But a process's streams end just
    // before it is collected, and until then the system tells.
    let unnamedSignal = 0;
    const lookAtCorpse = (): void => {
      const signal = child.exitCode === null ? (statusOf(pid)?.waitStatus ?? 0) & 127 : 0;
      if (signal >= FIRST_REAL_TIME_SIGNAL) unnamedSignal = signal;
    };
    for (const { stream } of [stdout, stderr]) stream.once('end', lookAtCorpse);
    const exited = new Promise<Exit>((resolve) =>
      child.once('exit', (code, name) => {
        const signal = name ? constants.signals[name] : unnamedSignal;
        void noteExit().then((cpuMs) => resolve({ code: code ?? 0, signal, cpuMs }));
      }),
    );
    stdin = (stdin ?? child.stdin)?.on('error', () => undefined);
    return { pid, stdin, input: input ? readlinkSync(input.path) : '', stdout, stderr, exited };
  } catch (error) {
    stdin?.destroy();
    for (const pipe of [output, errors]) pipe?.release(false);
    throw startError(error, program, cwd);
  } finally {
    for (const fd of ends) closeSync(fd);
    input?.release(false);
  }
}
