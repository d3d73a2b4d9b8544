import { status } from '@grpc/grpc-js';
import { codeOf } from '@gridloom/errors';
import { free } from '@gridloom/proto';
import type { Line } from '../channel.ts';
import { type Connection, type Method, unary } from '../connection.ts';

/** A full batch may have a slow line to cross. Pings find one that is dead. */
const DEADLINE_MS = 600_000;

const oldBrokers = new WeakSet<Line>();

/** Undefined if the broker is from before blobs came in batches. */
export function callForBatch<Request, Response>(
  connection: Connection,
  method: Method<Request, Response>,
  request: Request,
  signal: AbortSignal | undefined,
): Promise<Response | undefined> {
  return connection.retry(signal, async (line, stop) => {
    if (oldBrokers.has(line)) return undefined;
    const message = method.requestSerialize(request);
    try {
      const response = await unary(line, { ...method, requestSerialize: () => message }, request, stop, DEADLINE_MS);
      free(message);
      return response;
    } catch (error) {
      if (codeOf(error) !== status.UNIMPLEMENTED) throw error;
      oldBrokers.add(line);
      return undefined;
    }
  });
}
