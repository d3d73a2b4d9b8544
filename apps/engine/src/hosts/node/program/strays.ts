/** What would end a plain Node process ends the task that caused it, and never another. */
import { Context } from '@gridloom/task';
import { describe } from './errors.ts';
import { type Source, sources, writeLate } from './sources.ts';

/** Unwinds the code that called `process.exit`, which does not expect to go on. */
class ExitRefused extends Error {}

function endedSource(): Source | undefined {
  const source = sources.getStore();
  return source && Context.hasEnded(source.context) ? source : undefined;
}

export interface StrayHandlers {
  /** For what the running task, or the module itself, has left uncaught. It must exit. */
  crash(error: unknown): void;
  /** Code was cut short, so whatever it shared with other tasks may be half changed. */
  spoil(): void;
}

export function catchStrays(handlers: StrayHandlers): void {
  const charge = (source: Source, what: string, error: unknown, spoils: boolean): void => {
    if (spoils) handlers.spoil();
    writeLate(source, 'stderr', `[gridloom: after this task had ended, ${what}]\n${describe(error)}\n`, spoils);
  };

  // A rejection that nothing handles comes here too, in the context of its promise.
  process.on('uncaughtException', (error, origin) => {
    // A module that listens for these has taken them on, as it would in plain Node.
    if (error instanceof ExitRefused || process.listenerCount('uncaughtException') > 1) return;
    const source = endedSource();
    if (!source) handlers.crash(error);
    else if (origin === 'unhandledRejection') charge(source, 'a promise that it left was rejected', error, false);
    else charge(source, 'code that it left threw', error, true);
  });

  const exit = process.exit.bind(process);
  process.exit = (code) => {
    const source = endedSource();
    if (!source) return exit(code);
    const refused = new ExitRefused(`process.exit(${String(code ?? '')}) was ignored`);
    charge(source, 'code that it left tried to end its host', refused, true);
    throw refused;
  };
}
