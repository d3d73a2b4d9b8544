import { startBroker } from '@gridloom/broker';
import type { BrokerOptions } from '../commands/services.ts';
import { runService, serviceSettings } from './lifecycle.ts';

export function runBroker({ host, port, httpPort, advertise, logLevel }: BrokerOptions): Promise<void> {
  return runService(() => startBroker({ ...serviceSettings(), host, grpcPort: port, httpPort, advertise, logLevel }));
}
