import { once } from 'node:events';
import { type ErrorCode, GridloomError, messageOf } from '@gridloom/errors';
import { exitCodeOf } from '../exit.ts';
import { stopRequest, whenAborted } from '../signals.ts';

export interface Ports {
  grpcPort?: number;
  httpPort: number;
}

/** What a service tells the `gridloom up` that started it. */
export type ChildMessage = { ready: Ports } | { failed: { code: ErrorCode; message: string } };

/** A service that has this variable loads its code, and then waits for a `Cue` from the process that started it. */
export const CUE_VARIABLE = 'GRIDLOOM_AWAIT_CUE';

/** What is known only once the parts before it are ready. */
export interface Cue {
  databaseUrl?: string;
  /** Whether a broker is to make the tables itself. */
  migrate?: boolean;
  join?: string;
}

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

async function awaitCue(): Promise<Cue> {
  if (process.env[CUE_VARIABLE] === undefined || !process.connected) return {};
  Reflect.deleteProperty(process.env, CUE_VARIABLE);
  const [cue] = (await once(process, 'message')) as [Cue];
  if (cue.databaseUrl !== undefined) process.env.DATABASE_URL = cue.databaseUrl;
  return cue;
}

/** Runs a service until it is asked to stop. */
export async function runService(start: (stop: AbortSignal, cue: Cue) => Promise<Started>): Promise<void> {
  const stop = stopRequest();
  const stopping = whenAborted(stop);
  let service: Started | undefined;
  try {
    const cue = await Promise.race([awaitCue(), stopping]);
    if (!cue) return;
    service = await start(stop, cue);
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
