import { type Result, SessionServiceService as Sessions } from '@gridloom/proto';
import type { Connection } from './connection.ts';

/** A session's results after a sequence number, each once, across any number of reconnections. */
export async function* resultBatches(
  connection: Connection,
  sessionId: string,
  after: number,
  signal?: AbortSignal,
  untilNow = false,
): AsyncGenerator<Result[]> {
  let afterSequence = after;
  for await (const { results } of connection.stream(
    Sessions.streamResults,
    () => ({ sessionId, afterSequence, untilNow }),
    signal,
  )) {
    afterSequence = results.at(-1)?.sequence ?? afterSequence;
    if (results.length > 0) yield results;
  }
}
