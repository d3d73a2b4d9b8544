import { createHmac } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { invalid } from '@gridloom/errors';
import { EmbeddedPostgres } from '@gridloom/postgres';
import { type ConnectionFile, connectionFilePath } from '@gridloom/rpc';
import type { LogLevel } from '@gridloom/telemetry';
import { PACKAGE_PATHS } from '../package.ts';
import type { Cue } from '../services/lifecycle.ts';
import { openFolder, writePrivately } from './folder.ts';
import { ServiceProcess } from './service-process.ts';
import { Supervisor } from './supervisor.ts';

export interface LocalGridConfig {
  folder: string;
  /** The manager's; logins and brokers take the next ones. With 0 all are free ports. */
  port: number;
  brokers: number;
  engines: number;
  slots: number | undefined;
  pool: string;
  logLevel: LogLevel;
  retention?: string;
  keepSessions?: number;
  /** If so, its folder is removed when it stops, and it needs no manager. */
  temporary?: boolean;
  /** Each is made or embedded if it is not given. */
  outside: { databaseUrl?: string; redisUrl?: string; token?: string; blobStore?: NodeJS.ProcessEnv };
}

const HOST = '127.0.0.1';
/** A local grid stops when it is told to. Tasks that it interrupts run again after its next start, at no cost. */
const ENGINE_GRACE = '1s';

/** A whole grid on loopback, as the real services in their own processes. */
export class LocalGrid {
  private readonly supervisor = new Supervisor(() => this.publish());
  private unlock: (() => void) | undefined;
  private describe: (() => ConnectionFile) | undefined;

  constructor(private readonly config: LocalGridConfig) {}

  async start(): Promise<ConnectionFile> {
    const { folder, port, outside } = this.config;
    if (port + 1 + this.config.brokers > 65_535) throw invalid(`--port ${port} leaves no room for the ports after it`);
    const { secrets, unlock } = openFolder(folder);
    this.unlock = unlock;
    rmSync(connectionFilePath(folder), { force: true });

    const { temporary = false } = this.config;
    const postgres =
      outside.databaseUrl === undefined
        ? new EmbeddedPostgres(folder, secrets.postgresPassword, { disposable: temporary })
        : undefined;
    const databaseUrl = (): string => outside.databaseUrl ?? postgres?.url ?? '';
    const token = outside.token ?? secrets.token;
    const env = this.environment(token);
    // Engines get a token that can do nothing else. It follows from the admin's, and so lasts as long.
    const engineToken = createHmac('sha256', token).update('engine').digest('hex');
    const serviceEnv = {
      ...env,
      ...outside.blobStore,
      GRIDLOOM_ENGINE_TOKEN: engineToken,
      GRIDLOOM_RETENTION: this.config.retention,
      GRIDLOOM_KEEP_SESSIONS: this.config.keepSessions?.toString(),
      REDIS_URL: outside.redisUrl,
    };
    const manager = temporary ? undefined : this.manager(serviceEnv, databaseUrl);
    // A broker that is alone has the code for migrating loaded already.
    const cue = (): Cue => ({ databaseUrl: databaseUrl(), migrate: !manager });
    const brokers = Array.from({ length: this.config.brokers }, (_, at) => this.broker(at, serviceEnv, cue));
    const services = manager ? [manager, ...brokers] : brokers;
    const login = (): string => `${HOST}:${services[0]?.ports.grpcPort ?? 0}`;
    const engines = Array.from({ length: this.config.engines }, (_, at) =>
      this.engine(at, login, { ...env, GRIDLOOM_TOKEN: engineToken }),
    );

    const stores = postgres ? [postgres] : [];
    for (const stage of [stores, services]) this.supervisor.addStage(stage);
    const [queues] = await Promise.all([manager && import('@gridloom/queues'), this.supervisor.startStage(stores)]);
    this.supervisor.addStage(engines);
    await queues?.migrateStores({ databaseUrl: databaseUrl(), migrationsFolder: PACKAGE_PATHS.migrationsFolder });
    await this.supervisor.startStage(services);
    await this.supervisor.startStage(engines);

    const pidOf = ({ process }: { process?: { pid?: number } }): number => process?.pid ?? 0;
    this.describe = () => ({
      manager: manager ? `http://${HOST}:${manager.ports.httpPort}` : '',
      join: login(),
      brokers: brokers.map(({ ports }) => `${HOST}:${ports.grpcPort}`),
      token,
      metrics: [...services, ...engines].map(({ ports }) => `http://${HOST}:${ports.httpPort}/metrics`),
      pids: {
        manager: pidOf(manager ?? {}),
        brokers: brokers.map(pidOf),
        engines: engines.map(pidOf),
        postgres: postgres ? pidOf(postgres) : null,
      },
    });
    this.publish();
    return this.describe();
  }

  async stop(): Promise<void> {
    this.describe = undefined;
    if (!this.unlock) return;
    await this.supervisor.stop();
    rmSync(connectionFilePath(this.config.folder), { force: true });
    this.unlock();
  }

  private publish(): void {
    if (this.describe) writePrivately(connectionFilePath(this.config.folder), this.describe());
  }

  /** Settings that were meant for some other grid or service must not reach the children. */
  private environment(token: string): NodeJS.ProcessEnv {
    const kept = Object.entries(process.env).filter(
      ([name]) => !/^(GRIDLOOM_(?!(PROPERTIES|CACHE_SIZE|PYTHON|UV)$).*|DATABASE_URL|REDIS_URL)$/.test(name),
    );
    return { ...Object.fromEntries(kept), GRIDLOOM_TOKEN: token, GRIDLOOM_LOG_LEVEL: this.config.logLevel };
  }

  private portAfter(offset: number): number {
    return this.config.port === 0 ? 0 : this.config.port + offset;
  }

  private manager(env: NodeJS.ProcessEnv, databaseUrl: () => string): ServiceProcess {
    const ports = { httpPort: this.portAfter(0), grpcPort: this.portAfter(1) };
    return new ServiceProcess(
      'the manager',
      ports,
      ({ httpPort, grpcPort }) => ['manager', '--port', httpPort, '--join-port', grpcPort],
      env,
      () => ({ databaseUrl: databaseUrl() }),
    );
  }

  private broker(at: number, env: NodeJS.ProcessEnv, cue: () => Cue): ServiceProcess {
    const ports = { httpPort: 0, grpcPort: this.portAfter(2 + at) };
    return new ServiceProcess(
      `broker ${at + 1}`,
      ports,
      ({ httpPort, grpcPort }) => ['broker', '--port', grpcPort, '--http-port', httpPort],
      env,
      cue,
    );
  }

  private engine(at: number, login: () => string, env: NodeJS.ProcessEnv): ServiceProcess {
    const { folder, slots, pool } = this.config;
    const name = `local-${at + 1}`;
    const args = [
      'engine',
      '--join-timeout',
      '30s',
      '--name',
      name,
      '--pool',
      pool,
      '--grace',
      ENGINE_GRACE,
      '--cache',
      join(folder, 'cache', name),
    ];
    if (slots !== undefined) args.push('--slots', String(slots));
    return new ServiceProcess(
      `engine ${name}`,
      { httpPort: 0, grpcPort: 0 },
      ({ httpPort }) => [...args, '--http-port', httpPort],
      env,
      () => ({ join: login() }),
    );
  }
}
