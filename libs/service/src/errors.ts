import { GridloomError, messageOf } from '@gridloom/errors';
import { isOutage } from '@gridloom/store';
import type { Log } from '@gridloom/telemetry';

/** What a caller may be told of any error. One that is unexpected goes to the log instead. */
export function publicError(error: unknown, log: Log): GridloomError {
  if (error instanceof GridloomError) return error;
  if (isOutage(error)) return new GridloomError('unreachable', "the grid's database is out of reach");
  log.error({ cause: messageOf(error), stack: error instanceof Error ? error.stack : undefined }, 'a call failed');
  return new GridloomError('internal', "an internal error; the service's log has the cause");
}
