import { messageOf } from '@gridloom/errors';
import { type Command, LogStream, Outcome } from '@gridloom/proto';
import { monotonicMs } from '../clock.ts';
import type { Ending, Job } from '../job.ts';
import type { Run } from '../slot.ts';
import { Expansion } from './expansion.ts';
import { AttemptOutput } from './output.ts';
import { PersistentCommand } from './persistent.ts';
import { exitEnding } from './process.ts';
import { SetupError, startCommand, substituted } from './start.ts';

/** A command that has given its exit status in a line is stopped if it is still alive this much later. */
const EXIT_STATUS_MS = 2000;
const SHORT_MS = 100;

async function runOnce(run: Run, job: Job, command: Command): Promise<Ending> {
  const { parts, signal, slot, devices } = run;
  const process = await startCommand(parts, job.visit, command, { signal, slot, devices, job });
  const startedMs = monotonicMs();
  run.began(startedMs);
  const stop = (): void => process.stop(job.visit.stopGraceMs);
  signal.addEventListener('abort', stop);
  if (signal.aborted) stop();

  let declared: { code: number; timer: NodeJS.Timeout } | undefined;
  const onExitStatus = (code: number): void => void (declared ??= { code, timer: setTimeout(stop, EXIT_STATUS_MS) });
  const output = new AttemptOutput(parts.reports, job, command.statusLines ? onExitStatus : undefined);
  const expansion = command.expand && new Expansion(command, command.expand);
  process.onOutput = (stream, data) => {
    output.write(stream, data);
    if (stream === LogStream.STDOUT) expansion?.write(data);
  };
  process.feed(command.stdin);

  const exit = await process.ended;
  signal.removeEventListener('abort', stop);
  output.end();
  clearTimeout(declared?.timer);
  const ending = { ...exit, ...(declared && exitEnding(declared.code)), durationMs: monotonicMs() - startedMs };
  job.visit.launchers.worthwhile = ending.durationMs < SHORT_MS;
  return expansion ? expansion.finish(run, job, ending) : ending;
}

function runPersistent(run: Run, job: Job, command: Command): Promise<Ending> {
  const { visit } = job;
  const { GRIDLOOM_REPEAT_INDEX: _index, ...env } = command.env;
  const key = JSON.stringify([command.run, command.argv, command.cwd, Object.entries(env).sort()]);
  const program = visit.persistent.get(key) ?? new PersistentCommand(visit.stopGraceMs);
  visit.persistent.set(key, program);
  const start = () => startCommand(run.parts, visit, { ...command, env }, { signal: run.signal, slot: -1 });
  return program.run(run, job, command.stdin, start);
}

export async function runCommand(run: Run, job: Job, given: Command): Promise<void> {
  try {
    const command = substituted(given, run.parts, job.visit, { signal: run.signal, slot: run.slot, job });
    const ending = await (command.persistent ? runPersistent : runOnce)(run, job, command);
    const codes = command.retryOnExitCodes.length > 0 ? command.retryOnExitCodes : job.visit.options.retryOnExitCodes;
    run.finish({ ...ending, final: codes.length > 0 && !codes.includes(ending.exitCode ?? 0) });
  } catch (error) {
    run.finish({
      outcome: error instanceof SetupError ? Outcome.SETUP_FAILED : Outcome.FAILED,
      error: messageOf(error),
    });
  }
}
