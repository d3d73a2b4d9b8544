import { GridloomError, invalid, messageOf } from '@gridloom/errors';
import { isOutage, outageError } from '@gridloom/store';
import type { Log } from '@gridloom/telemetry';

/** What a caller may be told of any error. One that is unexpected goes to the log instead. */
export function publicError(error: unknown, log: Log): GridloomError {
  if (error instanceof GridloomError) return error;
  if (isOutage(error)) return outageError(error);
  if (/has no equivalent in encoding/.test(messageOf(error)))
    return invalid("the text has a character that the grid's database cannot store, since its encoding is not UTF8");
  log.error({ cause: messageOf(error), stack: error instanceof Error ? error.stack : undefined }, 'a call failed');
  return new GridloomError('internal', "an internal error; the service's log has the cause");
}
