/** The commands that a session has each engine run before its first task there, and after its last. */
import { messageOf } from '@gridloom/errors';
import { EngineCommandRun, errorText, LIMITS, LogStream, startAndEnd } from '@gridloom/proto';
import { monotonicMs } from '../clock.ts';
import type { Ending } from '../job.ts';
import type { Reports } from '../reports.ts';
import type { Visit } from '../visit.ts';
import { type StartParts, startCommand, substituted } from './start.ts';

/** They run in order, whether or not the one before has failed. The signal stops the one that is running, and the rest. */
export async function runEngineCommands(
  parts: StartParts & { reports: Reports },
  visit: Visit,
  stop: boolean,
  signal: AbortSignal,
): Promise<void> {
  const commands = visit.runtime.perEngine?.[stop ? 'stop' : 'start'] ?? [];
  for (const [number, given] of commands.entries()) {
    if (signal.aborted) return;
    const place = { signal, slot: -1 };
    const command = substituted(given, parts, visit, place);
    const run = EngineCommandRun.create({ stop, number, visit: visit.number });
    const startedMs = monotonicMs();
    let ending: Partial<Ending>;
    try {
      const process = await startCommand(parts, visit, command, place);
      const halt = (): void => process.stop(visit.stopGraceMs);
      signal.addEventListener('abort', halt);
      process.onOutput = (stream, data) => {
        const name = stream === LogStream.STDOUT ? 'stdout' : 'stderr';
        run[name] = startAndEnd(run[name], data, LIMITS.errorBytes / 2);
      };
      process.feed(command.stdin);
      ending = await process.ended;
      signal.removeEventListener('abort', halt);
    } catch (error) {
      ending = { error: messageOf(error) };
    }
    const { exitCode, usage, error = '' } = ending;
    parts.reports.ranForSession(visit.id, {
      ...run,
      exitCode,
      usage,
      error: errorText(error),
      durationMs: monotonicMs() - startedMs,
    });
  }
}
