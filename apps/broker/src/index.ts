import { randomUUID } from 'node:crypto';
import { Control } from '@gridloom/control';
import { setHeapGrowth } from '@gridloom/processes';
import {
  AccessServiceService,
  AdminServiceService,
  BLOB_SERVICE,
  ENGINE_SERVICE,
  LibraryServiceService,
  LoginServiceService,
  SESSION_SERVICE,
} from '@gridloom/proto';
import {
  advertisedAddress,
  Authenticator,
  checkAccessConfig,
  type RunningService,
  serve,
  type ServiceConfig,
  Stores,
} from '@gridloom/service';
import { createLog, createRegistry } from '@gridloom/telemetry';
import { BlobController } from './gateway/blob.controller.ts';
import { CONTROL_CALLS } from './gateway/control-calls.ts';
import { EngineGateway } from './gateway/engine-gateway.ts';
import { EngineController } from './gateway/engine.controller.ts';
import { SessionFeeds } from './gateway/session-feeds.ts';
import { SessionController, TRACES } from './gateway/session.controller.ts';
import { Identity } from './identity.ts';
import { LeaseKeeper } from './lease-keeper.ts';
import { BrokerMetrics } from './metrics/broker-metrics.ts';
import { Relay } from './relay.ts';
import { PoolScheduler } from './scheduler/pool-scheduler.ts';
import { openTraces } from './traces.ts';

export interface BrokerConfig extends ServiceConfig {
  /** Where engines reach this broker, as HOST or HOST:PORT, if not where it listens. */
  advertise: string | undefined;
}

export async function startBroker(config: BrokerConfig): Promise<RunningService> {
  setHeapGrowth(2.5);
  const log = createLog('broker', config.logLevel);
  checkAccessConfig(config.access);
  const stores = await Stores.open(config, log);
  const { db, queues } = stores;

  const authenticator = new Authenticator(config.access, db);
  const traces = await openTraces();
  const identity = new Identity(randomUUID());
  const registry = createRegistry();
  stores.registerMetrics(registry);
  const keeper: LeaseKeeper = new LeaseKeeper(
    stores,
    identity,
    log,
    (lease) => new PoolScheduler(lease, { db, relay, metrics, traces, log }),
  );
  const metrics = new BrokerMetrics(registry, keeper, queues, identity);
  const relay = new Relay(identity, queues, keeper);
  const control = new Control(db, (pool, event) => relay.toScheduler(pool, event));
  const engines = new EngineGateway(db, control, identity, relay, keeper, log);
  const feeds = new SessionFeeds(db, identity, relay);

  const service = await serve(config, {
    log,
    registry,
    authenticator,
    readiness: async () => (keeper.present ? stores.unreadiness() : 'it has not registered with Postgres'),
    grpcServices: {
      SessionService: SESSION_SERVICE,
      BlobService: BLOB_SERVICE,
      LibraryService: LibraryServiceService,
      AdminService: AdminServiceService,
      AccessService: AccessServiceService,
      LoginService: LoginServiceService,
      EngineService: ENGINE_SERVICE,
    },
    controllers: [SessionController, BlobController, EngineController, ...CONTROL_CALLS],
    providers: [
      { provide: Control, useValue: control },
      { provide: SessionFeeds, useValue: feeds },
      { provide: EngineGateway, useValue: engines },
      { provide: TRACES, useValue: traces ?? null },
      { provide: BrokerMetrics, useValue: metrics },
    ],
  });

  identity.address = advertisedAddress(config.advertise ?? config.host, service.grpcPort);
  const consumer = relay.listen(({ link, news }) => {
    if (link) engines.deliver(link);
    if (news) feeds.deliver(news);
  });
  await keeper.start();
  log.info({ address: identity.address, httpPort: service.httpPort, queues: queues.kind }, 'the broker is ready');

  return {
    ...service,
    async stop() {
      await keeper.stop();
      await service.stop();
      await consumer.close();
      await Promise.all([stores.close(log), traces?.close()]);
    },
  };
}
