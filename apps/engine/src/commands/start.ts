import { hostname } from 'node:os';
import { isAbsolute, resolve } from 'node:path';
import { messageOf } from '@gridloom/errors';
import { fillIn } from '@gridloom/formats/placeholders';
import type { Reaper } from '@gridloom/processes';
import { type Command, Outcome } from '@gridloom/proto';
import type { Cache } from '../cache/cache.ts';
import { Leases } from '../cache/leases.ts';
import type { Ending, Job } from '../job.ts';
import type { Properties } from '../properties.ts';
import { runtimeVariables, TASK_ENVIRONMENT } from '../task-environment.ts';
import type { Visit } from '../visit.ts';
import { type Child, spawnChild, StartError } from './child.ts';
import { LauncherDiedError, type Launchers } from './launcher.ts';
import type { Pipes } from './pipes.ts';
import { CommandProcess, type ProcessParts } from './process.ts';

export interface StartParts {
  cache: Cache;
  reaper: Reaper;
  pipes: Pipes;
  launchers: Launchers;
  properties: Properties;
  engineName: () => string;
}

export interface Place {
  signal: AbortSignal;
  slot: number;
  devices?: string | undefined;
  /** Absent for a process that is no one task's. */
  job?: Job;
}

class SetupError extends Error {}

/** The command with its placeholders filled in. A command line is never touched, so no value can become code. */
export function substituted(
  command: Command,
  { properties }: StartParts,
  { id, rank, runtime }: Visit,
  { slot, job }: Place,
): Command {
  if (!command.substitute) return command;
  const { zone = 'NFS', hostname: host = hostname() } = properties.all;
  const values = {
    host: String(host),
    slot,
    rank,
    session: id,
    task: job?.index ?? -1,
    retries: (job?.attempt ?? 1) - 1,
  };
  const mapPath = (path: string): string => {
    const map = runtime.pathMaps.find(
      (each) => each.zone.toLowerCase() === String(zone).toLowerCase() && path.startsWith(each.from),
    );
    return map ? map.to + path.slice(map.from.length) : path;
  };
  const fill = (text: string): string => fillIn(text, values, mapPath);
  const env = Object.fromEntries(Object.entries(command.env).map(([name, value]) => [name, fill(value)]));
  return { ...command, argv: command.argv.map(fill), stdin: fill(command.stdin), env };
}

/** An absolute path is left as it is, since `link/..` need not lead where it seems to. */
const directoryOf = (base: string, path: string): string => (isAbsolute(path) ? path : resolve(base, path));

function environmentOf({ runtime }: Visit, { cwd, env }: Command): NodeJS.ProcessEnv {
  return { ...TASK_ENVIRONMENT, ...runtime.env, ...(cwd === '' ? {} : { PWD: cwd }), ...env };
}

async function startChild(
  parts: StartParts,
  visit: Visit,
  command: Command,
  env: NodeJS.ProcessEnv,
  { job, signal }: Place,
): Promise<Child> {
  const { run, cwd, stdin } = command;
  const launched =
    job && run !== '' && stdin === '' && visit.hasShortCommands && !visit.lostLauncher
      ? await parts.launchers.start(run, cwd, env, signal)
      : undefined;
  if (launched) return launched;
  signal.throwIfAborted();
  return spawnChild(command, env, parts);
}

/**
 * Fetches the session's libraries and data, and keeps them for as long as the process lives. The command must be
 * filled in. The signal stops only the start.
 */
export async function startCommand(
  parts: StartParts,
  visit: Visit,
  given: Command,
  place: Place,
  { sink, stopwatch }: Pick<ProcessParts, 'sink' | 'stopwatch'>,
): Promise<CommandProcess> {
  const { signal, slot, devices, job } = place;
  const { libraries, data, cwd } = visit.runtime;
  const command = { ...given, cwd: given.cwd === '' ? cwd : directoryOf(cwd, given.cwd) };
  const env = environmentOf(visit, command);
  const leases = new Leases(parts.cache, signal);
  try {
    if (libraries.length + Object.keys(data).length > 0)
      Object.assign(env, runtimeVariables(await leases.libraries(libraries), await leases.data(data), env.PATH));
    signal.throwIfAborted();
  } catch (error) {
    leases.release();
    throw new SetupError(`its libraries or data could not be fetched: ${messageOf(error)}`);
  }
  Object.assign(env, { GRIDLOOM_SESSION: visit.id, GRIDLOOM_ENGINE: parts.engineName() });
  if (job)
    Object.assign(env, {
      GRIDLOOM_TASK: String(job.index),
      GRIDLOOM_ATTEMPT: String(job.attempt),
      GRIDLOOM_SLOT: String(slot),
    });
  if (devices !== undefined) env.CUDA_VISIBLE_DEVICES = devices;

  const child = await startChild(parts, visit, command, env, place).catch((error: unknown) => {
    leases.release();
    throw error;
  });
  const process = new CommandProcess(child, { reaper: parts.reaper, graceMs: visit.stopGraceMs, sink, stopwatch });
  visit.adopt(process);
  void process.ended.then(() => leases.release());
  return process;
}

/** How an attempt ends whose command was not started. */
export function unstartedEnding(error: unknown): Ending {
  const ending = { outcome: Outcome.FAILED, error: messageOf(error) };
  if (error instanceof StartError) return { ...ending, exitCode: error.exitCode };
  if (error instanceof SetupError) return { ...ending, outcome: Outcome.SETUP_FAILED };
  return error instanceof LauncherDiedError ? { ...ending, outcome: Outcome.STOPPED } : ending;
}
