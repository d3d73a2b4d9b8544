import { type Command, type Files, LogStream, Outcome } from '@gridloom/proto';
import { onAbort } from '../system/abort.ts';
import { monotonicMs, Stopwatch, whenClockReads } from '../system/clock.ts';
import type { Ending, HeldTask, Run } from '../tasks/held-task.ts';
import { CommandOutput } from './command-output.ts';
import { Expansion } from './expansion.ts';
import type { FreshFolder } from './folders/fresh-folder.ts';
import { standInFor } from './folders/stand-in-folder.ts';
import { TaskFolder } from './folders/task-folder.ts';
import { PersistentCommand } from './persistent.ts';
import { type CommandProcess, exitEnding, type OutputSink } from './process/command-process.ts';
import { unstartedEnding } from './process/unstarted.ts';
import { commandsOf } from './session-commands.ts';
import { type CommandParts, startCommand, substituted } from './start.ts';

/** A command that has given its exit status in a line is stopped if it is still alive this much later. */
const EXIT_STATUS_MS = 2000;
const SHORT_MS = 100;

async function runOnce(
  parts: CommandParts,
  run: Run,
  task: HeldTask,
  command: Command,
  folder?: FreshFolder,
): Promise<Ending> {
  const { signal, slot, devices } = run;
  const stopwatch = new Stopwatch();
  const readMs = (): number => stopwatch.ms;
  const stop = (): void => process.stop();
  const stopIfAlive = (): void => (process.exited ? undefined : stop());
  let declared: { code: number; forget: () => void } | undefined;
  const onExitStatus = (code: number): void =>
    void (declared ??= { code, forget: whenClockReads(readMs, readMs() + EXIT_STATUS_MS, stopIfAlive) });
  const output = new CommandOutput(parts.reports, task, stopwatch, command.statusLines ? onExitStatus : undefined);
  const expansion = command.expand && new Expansion(command, command.expand);
  const sink: OutputSink = (stream, data) => {
    if (stream === LogStream.STDOUT) expansion?.write(data);
    return output.write(stream, data);
  };

  const place = { signal, slot, devices, task };
  const placed = folder ? { ...command, cwd: folder.path } : command;
  const process: CommandProcess = await startCommand(parts, task.session, placed, place, { sink, stopwatch });
  const startedMs = monotonicMs();
  const forgetSignal = onAbort(signal, stop);
  run.began(readMs(), readMs);
  process.feed(command.stdin);
  const exit = await process.ended;
  forgetSignal();
  stopwatch.excuse('ended', true);
  output.end();
  declared?.forget();
  const durationMs = monotonicMs() - startedMs;
  commandsOf(task.session).hasShortCommands = durationMs < SHORT_MS;
  const leftWorkUndone = exit.outcome === Outcome.FAILED && exit.exitCode === 0;
  const judged = output.judge({ ...exit, ...(declared && !leftWorkUndone && exitEnding(declared.code)), durationMs });
  const ending = folder && !signal.aborted ? await folder.conclude(judged) : judged;
  return expansion ? expansion.finish(parts.reports, task, signal, ending) : ending;
}

/** The attempt's duration includes its transfers, since the scheduler judges by it how long a slot will be taken. */
async function runWithFiles(
  parts: CommandParts,
  run: Run,
  task: HeldTask,
  command: Command,
  files: Files,
): Promise<Ending> {
  const startedMs = monotonicMs();
  const folder = new TaskFolder(parts, task.sessionId, files, run.signal);
  try {
    const ending = (await folder.fill()) ?? (await runOnce(parts, run, task, command, folder));
    return { ...ending, durationMs: monotonicMs() - startedMs };
  } finally {
    await folder.remove();
  }
}

async function runInFolder(parts: CommandParts, run: Run, task: HeldTask, command: Command): Promise<Ending> {
  if (command.files) return runWithFiles(parts, run, task, command, command.files);
  const standIn = standInFor(command, commandsOf(task.session).presentFolders, parts.folder);
  if (!standIn) return runOnce(parts, run, task, command);
  try {
    return await runOnce(parts, run, task, command, standIn).catch((error: unknown) =>
      standIn.conclude(unstartedEnding(error)),
    );
  } finally {
    await standIn.remove();
  }
}

async function runPersistent(parts: CommandParts, run: Run, task: HeldTask, command: Command): Promise<Ending> {
  const { session } = task;
  const { GRIDLOOM_REPEAT_INDEX: _index, ...env } = command.env;
  const key = JSON.stringify([command.run, command.argv, command.cwd, Object.entries(env).sort()]);
  const { persistent, presentFolders } = commandsOf(session);
  const program =
    persistent.get(key) ??
    new PersistentCommand(parts.reports, session.stopGraceMs, standInFor(command, presentFolders, parts.folder));
  persistent.set(key, program);
  const cwd = program.folder?.path ?? command.cwd;
  return program.run(run, task, command.stdin, (watchers) =>
    startCommand(parts, session, { ...command, cwd, env }, { signal: run.signal, slot: -1 }, watchers),
  );
}

export async function runCommand(parts: CommandParts, run: Run, task: HeldTask, given: Command): Promise<void> {
  const { session } = task;
  const command = substituted(given, parts, session, { signal: run.signal, slot: run.slot, task });
  const ending = await (command.persistent ? runPersistent : runInFolder)(parts, run, task, command).catch(
    unstartedEnding,
  );
  const { outcome, exitCode, final = false } = ending;
  // The command itself may be what kills its launcher, and would then do so for ever.
  if (outcome === Outcome.STOPPED) commandsOf(session).lostLauncher = true;
  const codes = command.retryOnExitCodes.length > 0 ? command.retryOnExitCodes : session.options.retryOnExitCodes;
  run.finish({ ...ending, final: final || (codes.length > 0 && exitCode !== undefined && !codes.includes(exitCode)) });
}
