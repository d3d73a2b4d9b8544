import { startManager } from '@gridloom/manager';
import type { ManagerOptions } from '../options.ts';
import { durationFlag } from '../quantities.ts';
import { PACKAGE_PATHS, packageVersion } from '../package.ts';
import { runService } from './lifecycle.ts';
import { serverSettings, waitingForStores } from './settings.ts';

export function runManager(options: ManagerOptions): Promise<void> {
  const { port, joinPort, httpPort, retention, keepSessions } = options;
  return runService((stop) => {
    const config = {
      ...serverSettings(options),
      httpPort: port,
      grpcPort: joinPort ?? (port === 0 ? 0 : port + 1),
      probePort: httpPort,
      retention: {
        ageMs: retention === undefined ? undefined : durationFlag('--retention', retention),
        count: keepSessions,
      },
      dashboardFolder: PACKAGE_PATHS.dashboardFolder,
      version: packageVersion(),
    };
    return waitingForStores(options.wait, () => startManager(config), stop);
  });
}
