import { type Command, Option } from 'commander';
import type { BrokerOptions, ManagerOptions, MigrateOptions, UpOptions } from '../options.ts';
import { declare, declareClient, port, setting, slots, wholeNumber } from './declare.ts';
import { declareCheckHost, declareEngine } from './engine.ts';
import { httpPort, listening, logLevel } from './listening.ts';

const STORES =
  "It reads DATABASE_URL, GRIDLOOM_TOKEN (an admin's), GRIDLOOM_ENGINE_TOKEN and, for queues in Redis rather than Postgres, REDIS_URL.";

const wait = (): Option =>
  setting('--wait <duration>', 'how long to wait at the start for Postgres and Redis').default('0s');

const retention = (): Option =>
  setting('--retention <duration>', 'delete sessions this long after their end (default: never)');

const keepSessions = (): Option =>
  setting(
    '--keep-sessions <count>',
    "delete each owner's ended sessions but the latest so many (default: keep all)",
  ).argParser(wholeNumber(1, 1e9));

const blobUrl = (folder: string): Option =>
  setting(
    '--blob-url <url>',
    `keep blobs in a folder (${folder}), or in an S3 bucket, with AWS's credentials or with GRIDLOOM_BLOB_ACCESS_KEY and GRIDLOOM_BLOB_SECRET_KEY`,
  );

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
    .addOption(blobUrl('file:PATH'))
    .addOption(setting('--blob-region <name>', "the bucket's region (default: us-east-1)"))
    .addOption(setting('--tls-cert <file>', 'serve TLS with this certificate'))
    .addOption(setting('--tls-key <file>', 'its key'))
    .addOption(setting('--tls-client-ca <file>', 'take only gRPC clients with a certificate from this authority'))
    .addOption(setting('--oidc-issuer <url>', "take this OpenID Connect provider's tokens too"))
    .addOption(setting('--oidc-audience <name>', 'the audience that they must have'))
    .addOption(setting('--oidc-user-claim <name>', "the claim with the user's name (default: sub)"))
    .addOption(
      setting(
        '--oidc-role-claim <name>',
        'the claim with the role or roles, such as realm_access.roles (default: roles)',
      ),
    )
    .addOption(setting('--oidc-default-role <role>', 'the role of a token that names none').choices(['user', 'viewer']))
    .addOption(
      setting(
        '--oidc-group-pools <json>',
        'tie users and engines to the pools of their groups, as in {"quants": ["risk"]}',
      ),
    )
    .addOption(setting('--oidc-group-claim <name>', 'the claim with the groups (default: groups)'))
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
    .addOption(blobUrl('file:PATH, or file: for one in --data'))
    .addOption(logLevel())
    .addOption(
      new Option(
        '--temporary [pool]',
        'for another program: keep nothing, print the addresses and the token as JSON, and stop when stdin ends',
      ).preset('default'),
    )
    .action(async (options: UpOptions, command: Command) => {
      if (options.temporary === undefined) return (await import('../local/up.ts')).up(options);
      const isClash = (option: Option): boolean =>
        !['temporary', 'slots'].includes(option.name()) &&
        command.getOptionValueSource(option.attributeName()) === 'cli';
      const clash = command.options.find(isClash);
      if (clash) command.error(`--temporary takes only --slots, and not --${clash.name()}`);
      return (await import('../local/temporary.ts')).upTemporarily(options.temporary, options.slots);
    });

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
    .addOption(
      setting(
        '--public-brokers <host:port>',
        "what clients and engines are told to dial, in place of the brokers' own addresses",
      ),
    )
    .addOption(setting('--private-name <host>', "those who call it by this name are still told the brokers' own"))
    .addOption(
      setting(
        '--engine-pods <prefix>',
        'in Kubernetes: have idle pods removed first, of the engines whose names start so',
      ),
    )
    .addOption(setting('--service-account <dir>', "where its token for that is (default: the pod's own)"))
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

  declareEngine(program);
  declareCheckHost(program);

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
    .addOption(setting('--prune-pools', 'reset the settings that the last such call named, and this one does not'))
    .action(async (id: string | undefined, task: string | undefined, options: MigrateOptions, command: Command) => {
      if (id === undefined) return (await import('../services/migrate.ts')).runMigrate(options);
      const idle =
        ['wait', 'pools'].find((name) => command.getOptionValueSource(name) === 'cli') ??
        (command.getOptionValueSource('prunePools') === 'cli' && 'prune-pools');
      if (idle) command.error(`--${idle} is for the database, and does not go with a session's id`);
      return (await import('../sessions/steering.ts')).migrate(id, task, options);
    });
}
