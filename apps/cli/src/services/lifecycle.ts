import { type ErrorCode, GridloomError, messageOf } from '@gridloom/errors';
import { exitCodeOf } from '../exit.ts';
import { stopRequest, whenAborted } from '../signals.ts';

export interface Ports {
  grpcPort?: number;
  httpPort: number;
}

/** What a service tells the `gridloom up` that started it. */
export type ChildMessage = { ready: Ports } | { failed: { code: ErrorCode; message: string } };

interface Started extends Ports {
  /** Absent if the service is ready as soon as it has started. */
  joined?: Promise<void>;
  /** Resolves if it wants to be stopped. */
  retired?: Promise<void>;
  stop(): Promise<void>;
}

function tellParent(message: ChildMessage): Promise<unknown> {
  return new Promise((sent) => (process.connected ? process.send?.(message, sent) : sent(undefined)));
}

/** Runs a service until it is asked to stop. */
export async function runService(start: (stop: AbortSignal) => Promise<Started>): Promise<void> {
  const stop = stopRequest();
  const stopping = whenAborted(stop);
  let service: Started | undefined;
  try {
    service = await start(stop);
    await Promise.race([service.joined, stopping]);
    await tellParent({ ready: { grpcPort: service.grpcPort, httpPort: service.httpPort } });
    await Promise.race([stopping, service.retired ?? stopping]);
  } catch (error) {
    if (!process.connected) throw error;
    await tellParent({
      failed: { code: error instanceof GridloomError ? error.code : 'internal', message: messageOf(error) },
    });
    process.exitCode = exitCodeOf(error);
  } finally {
    await service?.stop();
  }
}
