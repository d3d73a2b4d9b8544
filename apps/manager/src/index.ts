import { Counter } from 'prom-client';
import { Control } from '@gridloom/control';
import { LoginServiceService } from '@gridloom/proto';
import { Authenticator, type RunningService, serve, type ServiceConfig, Stores } from '@gridloom/service';
import { Database } from '@gridloom/store';
import { createLog, createRegistry } from '@gridloom/telemetry';
import { BlacklistsController } from './blacklists/blacklists.controller.ts';
import { EnginesController } from './engines/engines.controller.ts';
import { LoginController } from './engines/login.controller.ts';
import { configureRest } from './http/rest.ts';
import { PoolsController } from './pools/pools.controller.ts';
import { SessionsController } from './sessions/sessions.controller.ts';
import { UsersController } from './users/users.controller.ts';

export interface ManagerConfig extends ServiceConfig {
  version: string;
}

export async function startManager(config: ManagerConfig): Promise<RunningService> {
  const log = createLog('manager', config.logLevel);
  const authenticator = new Authenticator(config.token);
  const stores = await Stores.open(config, log);
  const control = new Control(stores.db, (pool, event) => stores.queues.events.send(pool, event));
  const registry = createRegistry();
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
      EnginesController,
      BlacklistsController,
      PoolsController,
      UsersController,
    ],
    providers: [
      { provide: Control, useValue: control },
      { provide: Database, useValue: stores.db },
    ],
    configureHttp: (app) => configureRest(app, { authenticator, log, requests, version: config.version }),
  });
  log.info(
    { httpPort: service.httpPort, joinPort: service.grpcPort, queues: stores.queues.kind },
    'the manager is ready',
  );

  return {
    ...service,
    async stop() {
      await service.stop();
      await stores.close(log);
    },
  };
}
