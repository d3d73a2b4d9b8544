import { invalid } from '@gridloom/errors';
import { startManager } from '@gridloom/manager';
import { parseAddresses } from '@gridloom/rpc';
import type { ManagerOptions } from '../options.ts';
import { durationFlag } from '../quantities.ts';
import { PACKAGE_PATHS, packageVersion } from '../package.ts';
import { runService } from './lifecycle.ts';
import { serverSettings, waitingForStores } from './settings.ts';

const SERVICE_ACCOUNT = '/var/run/secrets/kubernetes.io/serviceaccount';

export function runManager(options: ManagerOptions): Promise<void> {
  const { port, joinPort, httpPort, retention, keepSessions, publicBrokers, privateName } = options;
  if (privateName !== undefined && publicBrokers === undefined) throw invalid('--private-name needs --public-brokers');
  const { enginePods: prefix, serviceAccount } = options;
  if (serviceAccount !== undefined && prefix === undefined) throw invalid('--service-account needs --engine-pods');
  return runService((stop) => {
    const config = {
      ...serverSettings(options),
      httpPort: port,
      grpcPort: joinPort ?? (port === 0 ? 0 : port + 1),
      probePort: httpPort,
      publicBrokers: publicBrokers === undefined ? [] : parseAddresses(publicBrokers),
      privateName,
      pods: prefix === undefined ? undefined : { prefix, accountFolder: serviceAccount ?? SERVICE_ACCOUNT },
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
