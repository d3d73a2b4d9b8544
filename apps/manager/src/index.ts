import { Counter } from 'prom-client';
import { Control } from '@gridloom/control';
import { LoginServiceService } from '@gridloom/proto';
import {
  Authenticator,
  checkAccessConfig,
  type RunningService,
  serve,
  type ServiceConfig,
  Stores,
} from '@gridloom/service';
import { Database, type Retention } from '@gridloom/store';
import { createLog, createRegistry, listen, probeServer } from '@gridloom/telemetry';
import { AccessController } from './access/access.controller.ts';
import { BlacklistsController } from './blacklists/blacklists.controller.ts';
import { type BrokerAddressConfig, BrokerAddresses } from './engines/broker-addresses.ts';
import { EnginesController } from './engines/engines.controller.ts';
import { LoginController } from './engines/login.controller.ts';
import { serveDashboard } from './http/dashboard.ts';
import { configureRest } from './http/rest.ts';
import { LibrariesController } from './libraries/libraries.controller.ts';
import { startMaintenance } from './maintenance/maintenance.ts';
import { keepPodCosts, type PodConfig } from './maintenance/pod-costs.ts';
import { PoolsController } from './pools/pools.controller.ts';
import { ActivityController } from './sessions/activity.controller.ts';
import { ResultsController } from './sessions/results.controller.ts';
import { SessionsController } from './sessions/sessions.controller.ts';
import { UsersController } from './users/users.controller.ts';

export interface ManagerConfig extends ServiceConfig, BrokerAddressConfig {
  version: string;
  dashboardFolder: string;
  /** A plain port for the probes alone, beside the one for REST. */
  probePort: number | undefined;
  retention: Retention;
  pods: PodConfig | undefined;
}

export async function startManager(config: ManagerConfig): Promise<RunningService> {
  const log = createLog('manager', config.logLevel);
  checkAccessConfig(config.access);
  const stores = await Stores.open(config, log);
  const stopPodCosts = config.pods && keepPodCosts(stores.db, config.pods, log);
  const authenticator = new Authenticator(config.access, stores.db);
  const control = new Control(stores.db, (pool, event) => stores.queues.events.send(pool, event));
  const registry = createRegistry();
  stores.registerMetrics(registry);
  const requests = new Counter({
    name: 'gridloom_http_requests_total',
    help: 'REST requests that were answered.',
    labelNames: ['code'],
    registers: [registry],
  });

  const service = await serve(config, {
    log,
    registry,
    authenticator,
    readiness: () => stores.unreadiness(),
    grpcServices: { LoginService: LoginServiceService },
    controllers: [
      LoginController,
      SessionsController,
      ActivityController,
      ResultsController,
      EnginesController,
      BlacklistsController,
      LibrariesController,
      PoolsController,
      UsersController,
      AccessController,
    ],
    providers: [
      { provide: Control, useValue: control },
      { provide: Database, useValue: stores.db },
      { provide: BrokerAddresses, useValue: new BrokerAddresses(config) },
    ],
    configureHttp: (app) => {
      serveDashboard(app, config.dashboardFolder, control, log);
      configureRest(app, { authenticator, log, requests, version: config.version });
    },
  });
  const maintenance = startMaintenance(stores, config.retention, registry, log);
  const probes = probeServer(registry, service.readiness);
  if (config.probePort !== undefined) await listen(probes, config.host, config.probePort);
  log.info(
    { httpPort: service.httpPort, joinPort: service.grpcPort, queues: stores.queues.kind },
    'the manager is ready',
  );

  return {
    ...service,
    async stop() {
      probes.close();
      stopPodCosts?.();
      await Promise.all([service.stop(), maintenance.close()]);
      await stores.close(log);
    },
  };
}
