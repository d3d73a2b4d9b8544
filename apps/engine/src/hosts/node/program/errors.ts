import { codeOf, messageOf } from '@gridloom/errors';
import { LIMITS } from '@gridloom/proto/limits';
import { describeThrown, InputMismatch, isError } from '@gridloom/task';

const HINT_BYTES = 300;
const SHIP_IT = 'ship it in a library (gridloom library push)';
/** What the usual loaders of addons say when they find none. */
const NO_ADDON = /\.node\b|bindings file|native (build|binding|addon)|prebuil/i;

/** Why what worked where it was submitted may not work here. */
function hintFor(error: Error): string | undefined {
  const code = String(codeOf(error));
  if (code === 'ERR_DLOPEN_FAILED' || NO_ADDON.test(messageOf(error)))
    return `a native addon is not bundled with the module; ${SHIP_IT}, built for the engines`;
  if (code.endsWith('MODULE_NOT_FOUND'))
    return `only what is imported or required by a literal name is bundled with the module; name it so, or ${SHIP_IT}`;
  if (code === 'ENOENT' && (error as NodeJS.ErrnoException).syscall === 'open')
    return `files are not bundled with the module; if engines lack this one, upload it as data or ${SHIP_IT}`;
  return undefined;
}

const isTasksOwn = (frame: string): boolean => !frame.includes(import.meta.url) && !/[ (]node:/.test(frame);

/** The error, all that it carries, and the task's own part of each stack. */
export function describe(error: unknown): string {
  try {
    if (error instanceof InputMismatch) return error.message.slice(0, 2 * LIMITS.errorBytes);
    const hint = isError(error) ? hintFor(error) : undefined;
    const text = describeThrown(error, isTasksOwn, LIMITS.errorBytes - HINT_BYTES);
    return hint === undefined ? text : `${text}\nhint: ${hint}`;
  } catch {
    return 'the task threw something that throws when it is read';
  }
}
