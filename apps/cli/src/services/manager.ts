import { startManager } from '@gridloom/manager';
import type { ManagerOptions } from '../commands/services.ts';
import { packageVersion } from '../package.ts';
import { runService, serviceSettings } from './lifecycle.ts';

export function runManager({ host, port, joinPort, logLevel }: ManagerOptions): Promise<void> {
  const grpcPort = joinPort ?? (port === 0 ? 0 : port + 1);
  return runService(() =>
    startManager({ ...serviceSettings(), host, httpPort: port, grpcPort, logLevel, version: packageVersion() }),
  );
}
