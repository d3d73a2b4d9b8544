import { hostname } from 'node:os';
import { isAbsolute, resolve } from 'node:path';
import { messageOf } from '@gridloom/errors';
import { fillIn } from '@gridloom/formats/placeholders';
import type { Reaper } from '@gridloom/processes';
import type { Command } from '@gridloom/proto';
import { Leases } from '../cache/leases.ts';
import type { Reports } from '../reports/reports.ts';
import type { Pipes } from '../system/pipes.ts';
import type { Properties } from '../system/properties.ts';
import { runtimeVariables, TASK_ENVIRONMENT } from '../tasks/environment.ts';
import type { HeldTask } from '../tasks/held-task.ts';
import type { LocalSession } from '../tasks/local-session.ts';
import type { FolderParts } from './folders/task-folder.ts';
import { type Child, spawnChild } from './process/child.ts';
import { CommandProcess, type ProcessParts } from './process/command-process.ts';
import type { Launchers } from './process/launcher.ts';
import { SetupError } from './process/unstarted.ts';
import { commandsOf } from './session-commands.ts';

export interface CommandParts extends FolderParts {
  reports: Reports;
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
  task?: HeldTask;
}

/** The command with its placeholders filled in. A command line is never touched, so no value can become code. */
export function substituted(
  command: Command,
  { properties }: CommandParts,
  { id, rank, runtime }: LocalSession,
  { slot, task }: Place,
): Command {
  if (!command.substitute) return command;
  const { zone = 'NFS', hostname: host = hostname() } = properties.all;
  const retries = (task?.attempt ?? 1) - 1;
  const values = { host: String(host), slot, rank, session: id, task: task?.index ?? -1, retries };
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

function environmentOf({ runtime }: LocalSession, { cwd, env }: Command): NodeJS.ProcessEnv {
  return { ...TASK_ENVIRONMENT, ...runtime.env, ...(cwd === '' ? {} : { PWD: cwd }), ...env };
}

async function startChild(
  parts: CommandParts,
  session: LocalSession,
  command: Command,
  env: NodeJS.ProcessEnv,
  { task, signal }: Place,
): Promise<Child> {
  const { hasShortCommands, lostLauncher } = commandsOf(session);
  const launched =
    task && command.stdin === '' && hasShortCommands && !lostLauncher
      ? await parts.launchers.start(command, env, signal)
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
  parts: CommandParts,
  session: LocalSession,
  given: Command,
  place: Place,
  { sink, stopwatch }: Pick<ProcessParts, 'sink' | 'stopwatch'>,
): Promise<CommandProcess> {
  const { signal, slot, devices, task } = place;
  const { libraries, data, cwd } = session.runtime;
  const command = { ...given, cwd: given.cwd === '' ? cwd : directoryOf(cwd, given.cwd) };
  const env = environmentOf(session, command);
  const leases = new Leases(parts.cache, signal);
  try {
    if (libraries.length + Object.keys(data).length > 0)
      Object.assign(env, runtimeVariables(await leases.libraries(libraries), await leases.data(data), env.PATH));
    signal.throwIfAborted();
  } catch (error) {
    leases.release();
    throw new SetupError(`its libraries or data could not be fetched: ${messageOf(error)}`);
  }
  Object.assign(env, { GRIDLOOM_SESSION: session.id, GRIDLOOM_ENGINE: parts.engineName() });
  if (task)
    Object.assign(env, {
      GRIDLOOM_TASK: String(task.index),
      GRIDLOOM_ATTEMPT: String(task.attempt),
      GRIDLOOM_SLOT: String(slot),
    });
  if (devices !== undefined) env.CUDA_VISIBLE_DEVICES = devices;

  const child = await startChild(parts, session, command, env, place).catch((error: unknown) => {
    leases.release();
    throw error;
  });
  const process = new CommandProcess(child, { reaper: parts.reaper, graceMs: session.stopGraceMs, sink, stopwatch });
  commandsOf(session).adopt(process);
  void process.ended.then(() => leases.release());
  return process;
}
