import { startBroker } from '@gridloom/broker';
import { migrateStores } from '@gridloom/queues';
import { loadQueryCompiler } from '@gridloom/store';
import type { BrokerOptions } from '../options.ts';
import { runService } from './lifecycle.ts';
import { serverSettings, waitingForStores } from './settings.ts';

export function runBroker(options: BrokerOptions): Promise<void> {
  const { port: grpcPort, httpPort, advertise, wait } = options;
  return runService(async (stop, { migrate }) => {
    const settings = serverSettings(options);
    if (migrate) await Promise.all([migrateStores(settings), loadQueryCompiler(settings.databaseUrl)]);
    return waitingForStores(wait, () => startBroker({ ...settings, grpcPort, httpPort, advertise }), stop);
  });
}
