import { type Command, Outcome } from '@gridloom/proto';
import { messageOf } from '@gridloom/errors';
import { Leases } from '../cache/leases.ts';
import { monotonicMs } from '../clock.ts';
import type { Ending, Job } from '../job.ts';
import type { Run } from '../slot.ts';
import { runtimeVariables, TASK_ENVIRONMENT } from '../task-environment.ts';
import { AttemptOutput } from './output.ts';
import { PersistentCommand } from './persistent.ts';
import { CommandProcess, exitEnding } from './process.ts';

/** A command that has given its exit status in a line is stopped if it is still alive this much later. */
const EXIT_STATUS_MS = 2000;

class SetupError extends Error {}

/** Fetches the session's libraries and data, and keeps them for as long as the process lives. */
async function start(
  { parts, signal, devices }: Run,
  { visit }: Job,
  command: Command,
  own: NodeJS.ProcessEnv,
): Promise<CommandProcess> {
  const { libraries, data } = visit.runtime;
  const env: NodeJS.ProcessEnv = {
    ...TASK_ENVIRONMENT,
    ...(command.cwd === '' ? {} : { PWD: command.cwd }),
    ...command.env,
  };
  const leases = new Leases(parts.cache, signal);
  try {
    if (libraries.length + Object.keys(data).length > 0)
      Object.assign(env, runtimeVariables(await leases.libraries(libraries), await leases.data(data), env.PATH));
    signal.throwIfAborted();
  } catch (error) {
    leases.release();
    throw new SetupError(`its libraries or data could not be fetched: ${messageOf(error)}`);
  }
  Object.assign(env, own, { GRIDLOOM_SESSION: visit.id, GRIDLOOM_ENGINE: parts.engineName() });
  if (devices !== undefined) env.CUDA_VISIBLE_DEVICES = devices;

  const process = new CommandProcess(command, env, parts.reaper);
  visit.adopt(process);
  void process.ended.then(() => leases.release());
  return process;
}

async function runOnce(run: Run, job: Job, command: Command): Promise<Ending> {
  const { stopGraceMs } = job.visit;
  const process = await start(run, job, command, {
    GRIDLOOM_TASK: String(job.index),
    GRIDLOOM_ATTEMPT: String(job.attempt),
  });
  const startedMs = monotonicMs();
  run.began(startedMs);
  const stop = (): void => process.stop(stopGraceMs);
  run.signal.addEventListener('abort', stop);

  let declared: { code: number; timer: NodeJS.Timeout } | undefined;
  const onExitStatus = (code: number): void => void (declared ??= { code, timer: setTimeout(stop, EXIT_STATUS_MS) });
  const output = new AttemptOutput(run.parts.reports, job, command.statusLines ? onExitStatus : undefined);
  process.onOutput = (stream, data) => output.write(stream, data);
  if (command.stdin !== '') process.write(command.stdin);
  process.closeInput();

  const ending = await process.ended;
  run.signal.removeEventListener('abort', stop);
  output.end();
  clearTimeout(declared?.timer);
  return { ...ending, ...(declared && exitEnding(declared.code)), durationMs: monotonicMs() - startedMs };
}

function runPersistent(run: Run, job: Job, command: Command): Promise<Ending> {
  const { persistent, stopGraceMs } = job.visit;
  const { GRIDLOOM_REPEAT_INDEX: _index, ...env } = command.env;
  const key = JSON.stringify([command.run, command.argv, command.cwd, Object.entries(env).sort()]);
  const program = persistent.get(key) ?? new PersistentCommand(stopGraceMs);
  persistent.set(key, program);
  return program.run(run, job, command.stdin, () => start(run, job, { ...command, env }, {}));
}

export async function runCommand(run: Run, job: Job, command: Command): Promise<void> {
  try {
    const ending = await (command.persistent ? runPersistent : runOnce)(run, job, command);
    const { retryOnExitCodes } = job.visit.options;
    run.finish({ ...ending, final: retryOnExitCodes.length > 0 && !retryOnExitCodes.includes(ending.exitCode ?? 0) });
  } catch (error) {
    run.finish({
      outcome: error instanceof SetupError ? Outcome.SETUP_FAILED : Outcome.FAILED,
      error: messageOf(error),
    });
  }
}
