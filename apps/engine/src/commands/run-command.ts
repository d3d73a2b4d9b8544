import { type Command, LogStream, Outcome } from '@gridloom/proto';
import { onAbort } from '../system/abort.ts';
import { monotonicMs, Stopwatch, whenClockReads } from '../system/clock.ts';
import type { Ending, HeldTask, Run } from '../tasks/held-task.ts';
import { CommandOutput } from './command-output.ts';
import { Expansion } from './expansion.ts';
import { PersistentCommand } from './persistent.ts';
import { type CommandProcess, exitEnding, type OutputSink } from './process/command-process.ts';
import { commandsOf } from './session-commands.ts';
import { type CommandParts, startCommand, substituted, unstartedEnding } from './start.ts';

/** A command that has given its exit status in a line is stopped if it is still alive this much later. */
const EXIT_STATUS_MS = 2000;
const SHORT_MS = 100;

async function runOnce(parts: CommandParts, run: Run, task: HeldTask, command: Command): Promise<Ending> {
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
  const process: CommandProcess = await startCommand(parts, task.session, command, place, { sink, stopwatch });
  const startedMs = monotonicMs();
  const forgetSignal = onAbort(signal, stop);
  run.began(readMs(), readMs);
  process.feed(command.stdin);
  const exit = await process.ended;
  forgetSignal();
  output.end();
  declared?.forget();
  const durationMs = monotonicMs() - startedMs;
  commandsOf(task.session).hasShortCommands = durationMs < SHORT_MS;
  const leftWorkUndone = exit.outcome === Outcome.FAILED && exit.exitCode === 0;
  const ending = output.judge({ ...exit, ...(declared && !leftWorkUndone && exitEnding(declared.code)), durationMs });
  return expansion ? expansion.finish(parts.reports, task, signal, ending) : ending;
}

function runPersistent(parts: CommandParts, run: Run, task: HeldTask, command: Command): Promise<Ending> {
  const { session } = task;
  const { GRIDLOOM_REPEAT_INDEX: _index, ...env } = command.env;
  const key = JSON.stringify([command.run, command.argv, command.cwd, Object.entries(env).sort()]);
  const { persistent } = commandsOf(session);
  const program = persistent.get(key) ?? new PersistentCommand(parts.reports, session.stopGraceMs);
  persistent.set(key, program);
  return program.run(run, task, command.stdin, (watchers) =>
    startCommand(parts, session, { ...command, env }, { signal: run.signal, slot: -1 }, watchers),
  );
}

export async function runCommand(parts: CommandParts, run: Run, task: HeldTask, given: Command): Promise<void> {
  const { session } = task;
  const command = substituted(given, parts, session, { signal: run.signal, slot: run.slot, task });
  const ending = await (command.persistent ? runPersistent : runOnce)(parts, run, task, command).catch(unstartedEnding);
  const { outcome, exitCode, final = false } = ending;
  // The command itself may be what kills its launcher, and would then do so for ever.
  if (outcome === Outcome.STOPPED) commandsOf(session).lostLauncher = true;
  const codes = command.retryOnExitCodes.length > 0 ? command.retryOnExitCodes : session.options.retryOnExitCodes;
  run.finish({ ...ending, final: final || (codes.length > 0 && exitCode !== undefined && !codes.includes(exitCode)) });
}
