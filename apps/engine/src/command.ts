import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { statSync } from 'node:fs';
import { constants } from 'node:os';
import type { Readable } from 'node:stream';
import { codeOf, messageOf } from '@gridloom/errors';
import { signalGroup } from '@gridloom/processes';
import { type Command, LogStream, Outcome } from '@gridloom/proto';
import { monotonicMs } from './clock.ts';
import { type Ending, type Job, STOP_GRACE_MS } from './job.ts';
import { OutputCap } from './output-cap.ts';
import type { Run } from './slot.ts';
import { TASK_ENVIRONMENT } from './task-environment.ts';

type Child = ChildProcessByStdio<null, Readable, Readable>;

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

function exitEnding(code: number | null, signal: NodeJS.Signals | null): Ending {
  if (signal)
    return { outcome: Outcome.FAILED, exitCode: 128 + constants.signals[signal], error: `it was killed by ${signal}` };
  if (code === 0) return { outcome: Outcome.SUCCEEDED, exitCode: 0 };
  return { outcome: Outcome.FAILED, exitCode: code ?? undefined, error: `it exited with code ${String(code)}` };
}

function capture({ parts }: Run, job: Job, source: Readable, stream: LogStream): OutputCap {
  const cap = new OutputCap((data) => parts.reports.log(job, stream, data));
  source.on('data', (data: Buffer) => cap.write(data));
  return cap;
}

/** Waits for a command's end, and leaves nothing of its process group. */
async function supervise(run: Run, job: Job, child: Child, group: number): Promise<Ending> {
  const caps = [capture(run, job, child.stdout, LogStream.STDOUT), capture(run, job, child.stderr, LogStream.STDERR)];
  const timers: NodeJS.Timeout[] = [];
  const stop = (): void => {
    signalGroup(group, 'SIGTERM');
    timers.push(setTimeout(signalGroup, STOP_GRACE_MS, group, 'SIGKILL'));
  };
  run.signal.addEventListener('abort', stop);

  const ending = await new Promise<Ending>((resolve) => {
    child.once('exit', (code, signal) => {
      const done = (): void => resolve(exitEnding(code, signal));
      child.once('close', done);
      // The immediate lets output that has already arrived be read first.
      timers.push(setTimeout(() => setImmediate(done), LINGER_MS));
    });
  });

  run.signal.removeEventListener('abort', stop);
  timers.forEach(clearTimeout);
  signalGroup(group, 'SIGKILL');
  child.stdout.destroy();
  child.stderr.destroy();
  for (const cap of caps) cap.end();
  return ending;
}

export async function runCommand(run: Run, job: Job, { run: line, argv, cwd, env }: Command): Promise<void> {
  const { reaper, engineName } = run.parts;
  const [program = '', ...args] = line === '' ? argv : ['/bin/bash', '-c', line];
  const variables = {
    ...TASK_ENVIRONMENT,
    ...(cwd === '' ? {} : { PWD: cwd }),
    ...env,
    GRIDLOOM_SESSION: job.sessionId,
    GRIDLOOM_TASK: String(job.index),
    GRIDLOOM_ATTEMPT: String(job.attempt),
    GRIDLOOM_ENGINE: engineName(),
  };

  const startedMs = monotonicMs();
  let ending: Ending;
  try {
    const child = spawn(program, args, {
      cwd: cwd || undefined,
      env: variables,
      detached: true,
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    const group = child.pid ?? (await new Promise<never>((_, reject) => child.once('error', reject)));
    reaper.watch(group);
    run.began(startedMs);
    ending = await supervise(run, job, child, group);
    reaper.forget(group);
  } catch (error) {
    ending = startFailure(error, program, cwd);
  }
  run.finish({ ...ending, durationMs: monotonicMs() - startedMs });
}
