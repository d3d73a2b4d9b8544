import { Argument, type Command } from 'commander';
import type { DataOptions, PoolSetOptions, QuotaOptions, SchemeOptions } from '../options.ts';
import { declare, declareClient } from './declare.ts';

const blacklists = () => import('../admin/blacklists.ts');
const pools = () => import('../admin/pools.ts');

function declareBlacklist(program: Command): void {
  const blacklist = declare(program, 'blacklist', 'List and change black- and greylists.', 'blacklist list');

  declareClient(blacklist, 'list [id]', "List one session's blacklist, or those of all.", 'blacklist list "$id" --grey')
    .option('--grey', 'greylists instead')
    .action(async (id: string | undefined, options: DataOptions & { grey?: boolean }) =>
      (await blacklists()).list(id, options),
    );

  declareClient(
    blacklist,
    'add <id> <engine>',
    "Put an engine on a session's blacklist.",
    'blacklist add "$id" blade-7',
  ).action(async (id: string, engine: string, options: DataOptions) =>
    (await blacklists()).set(id, engine, true, options),
  );

  declareClient(
    blacklist,
    'remove <id> <engine>',
    "Take an engine off a session's black- and greylist.",
    'blacklist remove "$id" blade-7',
  ).action(async (id: string, engine: string, options: DataOptions) =>
    (await blacklists()).set(id, engine, false, options),
  );

  declareClient(
    blacklist,
    'clear <engine>',
    'Take an engine off every black- and greylist, and out of quarantine.',
    'blacklist clear blade-7',
  ).action(async (engine: string, options: DataOptions) => (await blacklists()).clear(engine, options));
}

function declarePool(program: Command): void {
  const pool = declare(program, 'pool', 'List pools, and show and change their settings.', 'pool get');

  declareClient(pool, 'list', 'List the pools.', 'pool list').action(async (options: DataOptions) =>
    (await pools()).listPools(options),
  );
  declareClient(pool, 'get [name]', "Show a pool's settings. Without a name, the default pool's.", 'pool get').action(
    async (name: string | undefined, options: DataOptions) => (await pools()).getPool(name, options),
  );

  declareClient(
    pool,
    'set [name] [key=value...]',
    "Change a pool's settings. A key may be a path with dots, a value is YAML, and null restores a default.",
    'pool set tiers=type=blade,type=server',
    'pool set render policy=serial rescheduler.average.enabled=true',
  )
    .option('--file <file>', 'take the changes from a YAML or JSON file')
    .action(async (name: string | undefined, pairs: string[], options: PoolSetOptions) =>
      (await pools()).setPool(name, pairs, options),
    );

  declareClient(program, 'scheme', "Show or set how a user's sessions take turns.", 'scheme session-sequential')
    .addArgument(new Argument('[scheme]').choices(['task-sequential', 'session-sequential', 'spill-over', 'parallel']))
    .option('--user <name>', 'whose (default: your own)')
    .option('--lock', 'let only an admin change it')
    .option('--unlock', 'let it be changed again')
    .action(async (scheme: string | undefined, options: SchemeOptions) => (await pools()).scheme(scheme, options));

  declareClient(
    program,
    'quota [size]',
    'Show or set how much a user may store. The size "none" lifts the limit.',
    'quota 50GiB --user ann',
  )
    .option('--user <name>', 'whose (default: your own)')
    .action(async (size: string | undefined, options: QuotaOptions) =>
      (await import('../admin/quotas.ts')).quota(size, options),
    );
}

export function declareAdmin(program: Command): void {
  declareBlacklist(program);
  declarePool(program);
}
