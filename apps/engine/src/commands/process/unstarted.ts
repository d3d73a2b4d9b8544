import { messageOf } from '@gridloom/errors';
import { Outcome } from '@gridloom/proto';
import type { Ending } from '../../tasks/held-task.ts';
import { StartError } from './child.ts';
import { LauncherDiedError } from './launcher.ts';

/** What the session brings for all its commands could not be had. */
export class SetupError extends Error {}

/** How an attempt ends whose command was not started. */
export function unstartedEnding(error: unknown): Ending {
  const ending = { outcome: Outcome.FAILED, error: messageOf(error) };
  if (error instanceof StartError) return { ...ending, exitCode: error.exitCode };
  if (error instanceof SetupError) return { ...ending, outcome: Outcome.SETUP_FAILED };
  return error instanceof LauncherDiedError ? { ...ending, outcome: Outcome.STOPPED } : ending;
}
