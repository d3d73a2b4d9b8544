/** A command's process as it has just been started, and how the engine starts one itself. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, readlinkSync, statSync } from 'node:fs';
import { resolve as resolvePath } from 'node:path';
import type { Readable, Writable } from 'node:stream';
import { codeOf, messageOf } from '@gridloom/errors';
import type { Reaper } from '@gridloom/processes';
import type { Command } from '@gridloom/proto';
import type { Pipe, Pipes } from '../../system/pipes.ts';
import { type ProcessStatus, statusOf } from '../../system/proc.ts';
import type { Outlet } from './reader.ts';
import type { SpawnRequest } from './spawn-thread-main.ts';
import { type Exit, exitOf, spawnInThread, type Started } from './spawn-thread.ts';

/** It leads a process group of its own. */
export interface Child extends Started {
  stdin: Writable | undefined;
  /** Its stdin as /proc names it, if that is a pipe. */
  input: string;
  stdout: Outlet;
  stderr: Outlet;
}

/** What a shell exits with in the same case. */
const NOT_FOUND = 127;
const NOT_RUNNABLE = 126;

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

/** Under ssh, or with a socket for its input, bash would take itself for a remote shell and read .bashrc. */
export const argvOf = ({ run, argv }: Command): string[] => (run === '' ? argv : ['/bin/bash', '--norc', '-c', run]);

type Request = Omit<SpawnRequest, 'stdio'>;

async function spawnWithPipes(request: Request, output: Pipe, errors: Pipe, input: Pipe | undefined): Promise<Child> {
  const ends: number[] = [];
  const endOf = (pipe: Pipe, end: 'read' | 'write'): number => ends[ends.push(pipe.openEnd(end)) - 1] as number;
  let stdin: Writable | undefined;
  try {
    stdin = input?.openStream('write').on('error', () => undefined);
    const stdio: SpawnRequest['stdio'] = [
      input ? endOf(input, 'read') : 'ignore',
      endOf(output, 'write'),
      endOf(errors, 'write'),
    ];
    const started = await spawnInThread({ ...request, stdio });
    return {
      ...started,
      stdin,
      input: input ? readlinkSync(input.path) : '',
      stdout: outletOf(output),
      stderr: outletOf(errors),
    };
  } catch (error) {
    stdin?.destroy();
    for (const pipe of [output, errors]) pipe.release(false);
    throw error;
  } finally {
    for (const fd of ends) closeSync(fd);
    input?.release(false);
  }
}

/** Where there are no pipes, which is mostly where there are no real-time signals either. */
async function spawnWithSockets({ program, args, ...options }: Request, hasInput: boolean): Promise<Child> {
  const child = spawn(program, args, {
    ...options,
    detached: true,
    stdio: [hasInput ? 'pipe' : 'ignore', 'pipe', 'pipe'],
  });
  const { pid } = child;
  if (pid === undefined) throw (await once(child, 'error'))[0];
  // A process's streams end just before it is collected, and until then Linux tells how it ended.
  let last: ProcessStatus | undefined;
  const look = (): void => void (last = child.exitCode === null ? statusOf(pid) : last);
  const outlet = (socket: Readable | null): Outlet => ({
    stream: (socket as Readable).once('end', look),
    pipe: undefined,
  });
  const exited = new Promise<Exit>((resolve) => child.once('exit', (...collected) => resolve(exitOf(collected, last))));
  const stdin = child.stdin?.on('error', () => undefined);
  return { pid, stdin, input: '', stdout: outlet(child.stdout), stderr: outlet(child.stderr), exited };
}

export async function spawnChild(
  command: Command,
  env: NodeJS.ProcessEnv,
  { pipes, reaper }: { pipes: Pipes; reaper: Reaper },
): Promise<Child> {
  const [program = '', ...args] = argvOf(command);
  const hasInput = command.stdin !== '';
  const [output, errors, input] = await pipes.take(hasInput ? 3 : 2);
  const mark = reaper.expect();
  const request = { program, args, cwd: command.cwd || undefined, env: { ...env, ...mark } };
  try {
    const child = await (output && errors
      ? spawnWithPipes(request, output, errors, input)
      : spawnWithSockets(request, hasInput));
    reaper.watch(child.pid);
    return child;
  } catch (error) {
    throw startError(error, program, command.cwd);
  } finally {
    reaper.forget(mark);
  }
}
