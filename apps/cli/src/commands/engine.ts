import { type Command, Option } from 'commander';
import type { CheckHostOptions, EngineOptions } from '../options.ts';
import { declare, repeatable, setting, slots, taskLimit, withGrid } from './declare.ts';
import { httpPort, listening } from './listening.ts';

export function declareEngine(program: Command): void {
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
    .addOption(
      setting(
        '--python <paths>',
        "the only Pythons to use, with commas between (default: the submitter's if it is here, or one on PATH)",
      ),
    )
    .addOption(setting('--uv <path>', 'the uv that builds environments from requirements (default: the one on PATH)'))
    .addOption(setting('--group <name>', 'the group that it drains with; this is its property "group"'))
    .addOption(
      setting('--task-limit <count>', 'drain the group, and exit, once it has started this many tasks').argParser(
        taskLimit,
      ),
    )
    .addOption(setting('--idle-exit <duration>', 'exit after being idle this long'))
    .option('--exit-when-drained', 'exit once it is drained and has no task left')
    .option('--retire-cmd <command>', 'run this when it has stopped')
    .addOption(
      new Option('--token-stdin', "take the token from stdin's first line, and stop when stdin ends").conflicts(
        'token',
      ),
    )
    .addOption(httpPort());
  withGrid(listening(engine)).action(async (options: EngineOptions, command: Command) => {
    // A flag goes over GRIDLOOM_JOIN, as it does over the variables by which other commands find their grid.
    const named = (options.broker ?? options.manager ?? options.data) !== undefined;
    if (named && command.getOptionValueSource('join') === 'env') delete options.join;
    if (options.join !== undefined && options.broker !== undefined) command.error('give --join or --broker, not both');
    return (await import('../services/engine.ts')).runEngine(options);
  });
}

export function declareCheckHost(program: Command): void {
  declare(
    program,
    'check-host <argv...>',
    'Check that a program follows the host protocol. It needs no grid, and the program must offer the tasks of the suite.',
    'check-host -- ./my-host --conformance',
  )
    .option('--path <file>', 'what its setup message is to name, for a host that loads code')
    .option('--timeout <duration>', 'how long it may take over any one step', '10s')
    .action(async (argv: string[], options: CheckHostOptions) =>
      (await import('../work/check-host.ts')).runCheckHost(argv, options),
    );
}
