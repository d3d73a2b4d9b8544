import { type ErrorCode, GridloomError, messageOf } from '@gridloom/errors';
import { note, printable } from './terminal/output.ts';

export const EXIT = { failedWork: 1, usage: 2, noGrid: 3 };

const EXIT_CODES: Record<ErrorCode, number> = {
  invalid: EXIT.usage,
  unauthenticated: EXIT.usage,
  forbidden: EXIT.usage,
  'rate-limited': EXIT.noGrid,
  'not-found': EXIT.usage,
  conflict: EXIT.usage,
  unreachable: EXIT.noGrid,
  'task-failed': EXIT.failedWork,
  internal: EXIT.failedWork,
};

export function exitCodeOf(error: unknown): number {
  return EXIT_CODES[error instanceof GridloomError ? error.code : 'internal'];
}

/** Prints one line, and returns the exit code. GRIDLOOM_DEBUG adds the stack. */
export function reportError(error: unknown): number {
  note(`gridloom: ${printable(messageOf(error))}`);
  if (process.env.GRIDLOOM_DEBUG) console.error(error);
  return exitCodeOf(error);
}

/** Exits once all output is written, without waiting for connections and timers to wind down. */
export async function exitWith(code: number): Promise<never> {
  await Promise.all([process.stdout, process.stderr].map((stream) => new Promise((done) => stream.write('', done))));
  process.exit(code);
}
