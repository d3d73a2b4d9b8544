import { type Command, Option } from 'commander';
import type { LogLevel } from '@gridloom/telemetry';
import {
  type DataOptions,
  declare,
  declareClient,
  type GridOptions,
  port,
  repeatable,
  setting,
  slots,
  taskLimit,
  wholeNumber,
  withGrid,
} from './declare.ts';

export interface UpOptions {
  data?: string;
  port: number;
  brokers: number;
  engines: number;
  slots?: number;
  logLevel?: LogLevel;
  retention?: string;
  keepSessions?: number;
}

interface ListenOptions {
  host: string;
  logLevel: LogLevel;
}

export interface ServerOptions extends ListenOptions {
  wait: string;
  rateLimit: number;
  blobUrl?: string;
  blobRegion?: string;
  insecureNoAuthentication?: boolean;
  tlsCert?: string;
  tlsKey?: string;
  tlsClientCa?: string;
  oidcIssuer?: string;
  oidcAudience?: string;
  oidcUserClaim?: string;
  oidcRoleClaim?: string;
  oidcDefaultRole?: 'user' | 'viewer';
}

export interface MigrateOptions extends DataOptions {
  wait: string;
  pools?: string;
}

export interface ManagerOptions extends ServerOptions {
  httpPort?: number;
  retention?: string;
  keepSessions?: number;
  port: number;
  joinPort?: number;
}

export interface BrokerOptions extends ServerOptions {
  port: number;
  httpPort: number;
  advertise?: string;
}

export interface EngineOptions extends ListenOptions, GridOptions {
  join?: string;
  name?: string;
  slots?: number;
  pool: string;
  property?: string[];
  grace: string;
  joinTimeout: string;
  cache?: string;
  cacheSize: string;
  group?: string;
  taskLimit?: number;
  idleExit?: string;
  exitWhenDrained?: boolean;
  retireCmd?: string;
  tokenStdin?: boolean;
  httpPort: number;
}

const STORES =
  "It reads DATABASE_URL, GRIDLOOM_TOKEN (an admin's), GRIDLOOM_ENGINE_TOKEN and, for queues in Redis rather than Postgres, REDIS_URL.";

const logLevel = (): Option =>
  setting('--log-level <level>', 'the least that is logged').choices(['debug', 'info', 'warn', 'error']);
const httpPort = (): Option =>
  setting('--http-port <port>', 'the port of /healthz, /readyz and /metrics; 0 picks a free one')
    .argParser(port)
    .default(0);

function listening(command: Command): Command {
  return command
    .addOption(setting('--host <address>', 'the address to listen on').default('127.0.0.1'))
    .addOption(logLevel().default('info'));
}

const wait = (): Option =>
  setting('--wait <duration>', 'how long to wait at the start for Postgres and Redis').default('0s');

const retention = (): Option =>
  setting('--retention <duration>', 'delete sessions this long after their end (default: never)');

const keepSessions = (): Option =>
  setting(
    '--keep-sessions <count>',
    "delete each owner's ended sessions but the latest so many (default: keep all)",
  ).argParser(wholeNumber(1, 1e9));

/** NestJS needs this before any of its code runs, and the bundler keeps no order among chunks. */
async function withNest<Module>(load: () => Promise<Module>): Promise<Module> {
  await import('reflect-metadata');
  return load();
}

function serving(command: Command): Command {
  return listening(command)
    .addOption(wait())
    .addOption(
      setting('--rate-limit <calls>', 'calls a second for each user').argParser(wholeNumber(1, 1e9)).default(1000),
    )
    .addOption(
      setting(
        '--blob-url <url>',
        'keep blobs in this S3 bucket, with GRIDLOOM_BLOB_ACCESS_KEY and GRIDLOOM_BLOB_SECRET_KEY',
      ),
    )
    .addOption(setting('--blob-region <name>', "the bucket's region (default: us-east-1)"))
    .addOption(setting('--tls-cert <file>', 'serve TLS with this certificate'))
    .addOption(setting('--tls-key <file>', 'its key'))
    .addOption(setting('--tls-client-ca <file>', 'take only gRPC clients with a certificate from this authority'))
    .addOption(setting('--oidc-issuer <url>', "take this OpenID Connect provider's tokens too"))
    .addOption(setting('--oidc-audience <name>', 'the audience that they must have'))
    .addOption(setting('--oidc-user-claim <name>', "the claim with the user's name (default: sub)"))
    .addOption(setting('--oidc-role-claim <name>', 'the claim with the role or roles (default: roles)'))
    .addOption(setting('--oidc-default-role <role>', 'the role of a token that names none').choices(['user', 'viewer']))
    .option('--insecure-no-authentication', 'take every caller for an admin, who can run any code');
}

export function declareServices(program: Command): void {
  declare(
    program,
    'up',
    'Run a whole grid on this machine. It brings its own Postgres unless DATABASE_URL is set, and stops on Ctrl-C.',
    'up --engines 2 --slots 4',
  )
    .option('--data <dir>', "where it keeps its data (GRIDLOOM_DATA; default: the user's data folder)")
    .option(
      '--port <port>',
      "the manager's port; the next ones are for logins and brokers; 0 picks free ones",
      port,
      7700,
    )
    .option('--brokers <count>', 'how many brokers to run', wholeNumber(1, 16), 1)
    .option('--engines <count>', 'how many engines to run', wholeNumber(0, 256), 1)
    .option('--slots <count>', 'how many tasks each engine runs at once (default: the number of cores)', slots)
    .addOption(retention())
    .addOption(keepSessions())
    .addOption(logLevel())
    .action(async (options: UpOptions) => (await import('../local/up.ts')).up(options));

  serving(
    declare(program, 'manager', `Run a manager: REST, and the login of engines. ${STORES}`, 'manager --host 0.0.0.0'),
  )
    .addOption(setting('--port <port>', 'the port of REST, health and metrics').argParser(port).default(7700))
    .addOption(
      setting('--join-port <port>', 'the gRPC port at which engines log in (default: the next port)').argParser(port),
    )
    .addOption(
      setting('--http-port <port>', 'a further, plain port for /healthz, /readyz and /metrics alone').argParser(port),
    )
    .addOption(retention())
    .addOption(keepSessions())
    .action(async (options: ManagerOptions) =>
      (await withNest(() => import('../services/manager.ts'))).runManager(options),
    );

  serving(
    declare(
      program,
      'broker',
      `Run a broker: gRPC for clients and engines, and scheduling. ${STORES}`,
      'broker --host 0.0.0.0 --http-port 7710',
    ),
  )
    .addOption(setting('--port <port>', 'the gRPC port').argParser(port).default(7702))
    .addOption(httpPort())
    .addOption(setting('--advertise <host[:port]>', 'where engines reach it (default: where it listens)'))
    .action(async (options: BrokerOptions) =>
      (await withNest(() => import('../services/broker.ts'))).runBroker(options),
    );

  const engine = declare(
    program,
    'engine',
    'Run an engine, which does the tasks. Without --join it finds the grid as other commands do.',
    'GRIDLOOM_TOKEN=... gridloom engine --join grid.example:7701 --slots 8 --property type=blade',
  )
    .addOption(setting('--join <host:port>', "a manager's login port, or a broker"))
    .addOption(new Option('--name <name>', "its name (default: the machine's)").env('GRIDLOOM_ENGINE_NAME'))
    .addOption(
      setting('--slots <count>', 'how many tasks it runs at once (default: the number of cores)').argParser(slots),
    )
    .addOption(setting('--pool <name>', 'the pool that it works for').default('default'))
    .option(
      '--property <key=value>',
      'a custom property; may be repeated (GRIDLOOM_PROPERTIES, with commas between)',
      repeatable,
    )
    .addOption(setting('--grace <duration>', 'how long running tasks may go on after SIGTERM').default('25s'))
    .addOption(setting('--join-timeout <duration>', 'how long the first login keeps trying').default('3s'))
    .addOption(setting('--cache <dir>', 'where it keeps libraries and data (default: a temporary folder)'))
    .addOption(setting('--cache-size <size>', 'how much it keeps there').default('10GiB'))
    .addOption(setting('--group <name>', 'the group that it drains with; this is its property "group"'))
    .addOption(
      setting('--task-limit <count>', 'drain the group, and exit, once it has started this many tasks').argParser(
        taskLimit,
      ),
    )
    .addOption(setting('--idle-exit <duration>', 'exit after being idle this long'))
    .option('--exit-when-drained', 'exit once it is drained and has no task left')
    .option('--retire-cmd <command>', 'run this when it has stopped')
    .option('--token-stdin', "take the token from stdin's first line, and stop when stdin ends")
    .addOption(httpPort());
  withGrid(listening(engine)).action(async (options: EngineOptions) =>
    (await import('../services/engine.ts')).runEngine(options),
  );

  declareClient(
    program,
    'migrate [id] [task]',
    "Bring the database at DATABASE_URL up to date, or with an id move running tasks. The first is safe at any time, and twice at once. The second moves one task, or all of a session's, to other engines.",
    'migrate',
    'migrate "$id" 3',
  )
    .addOption(wait())
    .addOption(
      setting('--pools <json>', 'settings to put in place, by pool, such as {"default": {"policy": "serial"}}'),
    )
    .action(async (id: string | undefined, task: string | undefined, options: MigrateOptions) =>
      id === undefined
        ? (await import('../services/migrate.ts')).runMigrate(options)
        : (await import('../sessions/steering.ts')).migrate(id, task, options),
    );
}
