import { startBroker } from '@gridloom/broker';
import type { BrokerOptions } from '../options.ts';
import { runService } from './lifecycle.ts';
import { serverSettings, waitingForStores } from './settings.ts';

export function runBroker(options: BrokerOptions): Promise<void> {
  const { port: grpcPort, httpPort, advertise, wait } = options;
  return runService((stop) =>
    waitingForStores(wait, () => startBroker({ ...serverSettings(options), grpcPort, httpPort, advertise }), stop),
  );
}
