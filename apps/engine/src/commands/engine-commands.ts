/** The commands that a session has each engine run before its first task there, and after its last. */
import { type Command, durationMs, EngineCommandRun, errorText, LIMITS, LogStream, startAndEnd } from '@gridloom/proto';
import { onAbort } from '../system/abort.ts';
import { monotonicMs, Stopwatch, whenClockReads } from '../system/clock.ts';
import type { Ending } from '../tasks/held-task.ts';
import type { LocalSession } from '../tasks/local-session.ts';
import { standInFor } from './folders/stand-in-folder.ts';
import type { OutputSink } from './process/command-process.ts';
import { unstartedEnding } from './process/unstarted.ts';
import { commandsOf } from './session-commands.ts';
import { type CommandParts, startCommand, substituted } from './start.ts';

async function runOne(
  parts: CommandParts,
  session: LocalSession,
  given: Command,
  run: EngineCommandRun,
  signal: AbortSignal,
): Promise<Ending> {
  const place = { signal, slot: -1 };
  const command = substituted(given, parts, session, place);
  const stopwatch = new Stopwatch();
  const sink: OutputSink = (stream, data) => {
    const name = stream === LogStream.STDOUT ? 'stdout' : 'stderr';
    run[name] = startAndEnd(run[name], data, LIMITS.errorBytes / 2);
    return undefined;
  };
  const process = await startCommand(parts, session, command, place, { sink, stopwatch });
  let error: string | undefined;
  const halt = (why: string) => (): void => {
    error ??= why;
    process.stop();
  };
  const limitMs = command.maxTime ? durationMs(command.maxTime) : Infinity;
  const overdue = halt(`it ran for longer than maxTime (${limitMs}ms)`);
  const forgetLimit = whenClockReads(() => stopwatch.ms, stopwatch.ms + limitMs, overdue);
  const forgetSignal = onAbort(signal, halt('it was stopped'));
  process.feed(command.stdin);
  const ending = await process.ended;
  forgetLimit();
  forgetSignal();
  return { ...ending, error: error ?? ending.error };
}

async function runInFolder(
  parts: CommandParts,
  session: LocalSession,
  command: Command,
  run: EngineCommandRun,
  signal: AbortSignal,
): Promise<Ending> {
  const standIn = standInFor(command, commandsOf(session).presentFolders, parts.folder);
  if (!standIn) return runOne(parts, session, command, run, signal);
  const placed = { ...command, cwd: standIn.path };
  const ending = await runOne(parts, session, placed, run, signal).catch(unstartedEnding);
  return standIn.conclude(ending).finally(() => standIn.remove());
}

/** They run in order, whether or not the one before has failed. The signal stops the one that is running, and the rest. */
export async function runEngineCommands(
  parts: CommandParts,
  session: LocalSession,
  stop: boolean,
  signal: AbortSignal,
): Promise<void> {
  const commands = session.runtime.perEngine?.[stop ? 'stop' : 'start'] ?? [];
  for (const [number, given] of commands.entries()) {
    if (signal.aborted) return;
    const run = EngineCommandRun.create({ stop, number, visit: session.number });
    const startedMs = monotonicMs();
    const ending = await runInFolder(parts, session, given, run, signal).catch(unstartedEnding);
    const { exitCode, usage, error = '' } = ending;
    const result = { exitCode, usage, error: errorText(error), durationMs: monotonicMs() - startedMs };
    parts.reports.ranForSession(session.id, { ...run, ...result });
  }
}
