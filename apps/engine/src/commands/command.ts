import { type Command, LogStream, Outcome } from '@gridloom/proto';
import { monotonicMs } from '../clock.ts';
import type { Ending, Job } from '../job.ts';
import type { Run } from '../slot.ts';
import { Stopwatch, whenClockReads } from '../stopwatch.ts';
import { onAbort } from '../waiting.ts';
import { Expansion } from './expansion.ts';
import { CommandOutput } from './command-output.ts';
import { PersistentCommand } from './persistent.ts';
import { type CommandProcess, exitEnding, type OutputSink } from './process.ts';
import { startCommand, substituted, unstartedEnding } from './start.ts';

/** A command that has given its exit status in a line is stopped if it is still alive this much later. */
const EXIT_STATUS_MS = 2000;
const SHORT_MS = 100;

async function runOnce(run: Run, job: Job, command: Command): Promise<Ending> {
  const { parts, signal, slot, devices } = run;
  const stopwatch = new Stopwatch();
  const readMs = (): number => stopwatch.ms;
  const stop = (): void => process.stop();
  const stopIfAlive = (): void => (process.exited ? undefined : stop());
  let declared: { code: number; forget: () => void } | undefined;
  const onExitStatus = (code: number): void =>
    void (declared ??= { code, forget: whenClockReads(readMs, readMs() + EXIT_STATUS_MS, stopIfAlive) });
  const output = new CommandOutput(parts.reports, job, stopwatch, command.statusLines ? onExitStatus : undefined);
  const expansion = command.expand && new Expansion(command, command.expand);
  const sink: OutputSink = (stream, data) => {
    if (stream === LogStream.STDOUT) expansion?.write(data);
    return output.write(stream, data);
  };

  const place = { signal, slot, devices, job };
  const process: CommandProcess = await startCommand(parts, job.visit, command, place, { sink, stopwatch });
  const startedMs = monotonicMs();
  const forgetSignal = onAbort(signal, stop);
  run.began(readMs(), readMs);
  process.feed(command.stdin);
  const exit = await process.ended;
  forgetSignal();
  output.end();
  declared?.forget();
  const durationMs = monotonicMs() - startedMs;
  job.visit.hasShortCommands = durationMs < SHORT_MS;
  const leftWorkUndone = exit.outcome === Outcome.FAILED && exit.exitCode === 0;
  const ending = output.judge({ ...exit, ...(declared && !leftWorkUndone && exitEnding(declared.code)), durationMs });
  return expansion ? expansion.finish(run, job, ending) : ending;
}

function runPersistent(run: Run, job: Job, command: Command): Promise<Ending> {
  const { visit } = job;
  const { GRIDLOOM_REPEAT_INDEX: _index, ...env } = command.env;
  const key = JSON.stringify([command.run, command.argv, command.cwd, Object.entries(env).sort()]);
  const program = visit.persistent.get(key) ?? new PersistentCommand(visit.stopGraceMs);
  visit.persistent.set(key, program);
  return program.run(run, job, command.stdin, (watchers) =>
    startCommand(run.parts, visit, { ...command, env }, { signal: run.signal, slot: -1 }, watchers),
  );
}

export async function runCommand(run: Run, job: Job, given: Command): Promise<void> {
  const { visit } = job;
  const command = substituted(given, run.parts, visit, { signal: run.signal, slot: run.slot, job });
  const ending = await (command.persistent ? runPersistent : runOnce)(run, job, command).catch(unstartedEnding);
  const { outcome, exitCode, final = false } = ending;
  // The command itself may be what kills its launcher, and would then do so for ever.
  if (outcome === Outcome.STOPPED) visit.lostLauncher = true;
  const codes = command.retryOnExitCodes.length > 0 ? command.retryOnExitCodes : visit.options.retryOnExitCodes;
  run.finish({ ...ending, final: final || (codes.length > 0 && exitCode !== undefined && !codes.includes(exitCode)) });
}
