import { type ErrorCode, GridloomError, invalid, messageOf } from '@gridloom/errors';
import { exitCodeOf } from '../exit.ts';
import { PACKAGE_PATHS } from '../package.ts';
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
  stop(): Promise<void>;
}

function tellParent(message: ChildMessage): Promise<unknown> {
  return new Promise((sent) => (process.connected ? process.send?.(message, sent) : sent(undefined)));
}

/** Runs a service until it is asked to stop. */
export async function runService(start: () => Promise<Started>): Promise<void> {
  const stopping = whenAborted(stopRequest());
  let service: Started | undefined;
  try {
    service = await start();
    await Promise.race([service.joined, stopping]);
    await tellParent({ ready: { grpcPort: service.grpcPort, httpPort: service.httpPort } });
    await stopping;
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

/** What the services take from the environment and the package. Secrets are never flags, which anyone can read. */
export function serviceSettings() {
  const { DATABASE_URL, REDIS_URL, GRIDLOOM_TOKEN } = process.env;
  if (!DATABASE_URL) throw invalid('set DATABASE_URL, such as postgres://USER:PASSWORD@HOST:5432/DATABASE');
  const { migrationsFolder, descriptorsFile } = PACKAGE_PATHS;
  return {
    databaseUrl: DATABASE_URL,
    redisUrl: REDIS_URL || undefined,
    token: GRIDLOOM_TOKEN,
    migrationsFolder,
    descriptorsFile,
  };
}
