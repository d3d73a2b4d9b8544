import { firstLine } from '@gridloom/errors';
import { TaskState } from '@gridloom/proto';
import { type Connection, resultBatches } from '@gridloom/rpc';
import { printLogs } from '../sessions/logs.ts';
import { printable } from '../terminal/output.ts';
import type { Progress } from '../terminal/progress.ts';

/** A run in which everything fails should not bury its own summary. */
const LISTED_FAILURES = 20;

/**
 * Names failed tasks as they fail, and prints each task's output once all before it have ended. So the output is the
 * same as if the tasks had run one by one, and it waits in the grid rather than in memory.
 */
export async function printOutcomes(
  connection: Connection,
  sessionId: string,
  progress: Progress,
  withOutput: boolean,
): Promise<void> {
  const endedEarly = new Set<number>();
  let printed = 0;
  let failures = 0;
  for await (const results of resultBatches(connection, sessionId, 0)) {
    let ended = printed;
    for (const { index, state, error } of results) {
      if (state === TaskState.FAILED && ++failures <= LISTED_FAILURES)
        progress.say(`task ${index} failed: ${printable(firstLine(error))}`);
      endedEarly.add(index);
      while (endedEarly.delete(ended)) ended++;
    }
    const range = { sessionId, firstIndex: printed, lastIndex: ended - 1, finalOnly: true };
    if (withOutput && ended > printed) await progress.aside(() => printLogs(connection, range));
    printed = ended;
  }
  if (failures > LISTED_FAILURES) progress.say(`and ${failures - LISTED_FAILURES} more tasks failed`);
}
