import { hostname } from 'node:os';
import { messageOf } from '@gridloom/errors';
import type { Reaper } from '@gridloom/processes';
import { type Command, fillIn } from '@gridloom/proto';
import type { Cache } from '../cache/cache.ts';
import { Leases } from '../cache/leases.ts';
import type { Job } from '../job.ts';
import type { Properties } from '../properties.ts';
import { runtimeVariables, TASK_ENVIRONMENT } from '../task-environment.ts';
import type { Visit } from '../visit.ts';
import { CommandProcess } from './process.ts';

export interface StartParts {
  cache: Cache;
  reaper: Reaper;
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

export class SetupError extends Error {}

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

/** Fetches the session's libraries and data, and keeps them for as long as the process lives. The command must be filled in. */
export async function startCommand(
  parts: StartParts,
  visit: Visit,
  command: Command,
  place: Place,
): Promise<CommandProcess> {
  const { signal, slot, devices, job } = place;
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
  Object.assign(env, { GRIDLOOM_SESSION: visit.id, GRIDLOOM_ENGINE: parts.engineName() });
  if (job)
    Object.assign(env, {
      GRIDLOOM_TASK: String(job.index),
      GRIDLOOM_ATTEMPT: String(job.attempt),
      GRIDLOOM_SLOT: String(slot),
    });
  if (devices !== undefined) env.CUDA_VISIBLE_DEVICES = devices;

  const launched =
    job && command.run !== '' && command.stdin === ''
      ? await visit.launchers.start(command.run, command.cwd, env)
      : undefined;
  const process = new CommandProcess(command, env, parts.reaper, launched);
  visit.adopt(process);
  void process.ended.then(() => leases.release());
  return process;
}
