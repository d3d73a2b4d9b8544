import { type Command, Option } from 'commander';
import type { DataOptions, DrainOptions, LaunchOptions } from '../options.ts';
import { declare, declareClient, repeatable, taskLimit, withGrid } from './declare.ts';

const engines = () => import('../admin/engines.ts');

function declareLaunch(parent: Command): void {
  const launch = declare(
    parent,
    'launch',
    'Start a group of engines over ssh or in a Slurm allocation. It waits for them, and Ctrl-C stops them.',
    'engines launch --ssh node1:8,node2:8 --idle-exit 5m',
    "sbatch --nodes 4 --wrap 'gridloom engines launch --slurm'",
  )
    .option('--ssh <host:slots,...>', 'the machines; "localhost" needs no ssh')
    .option('--slurm', 'one engine on each node of this allocation')
    .option('--group <name>', "the group's name (default: a new one)")
    .option('--pool <name>', 'the pool that they work for')
    .option('--property <key=value>', 'a custom property; may be repeated', repeatable)
    .option('--task-limit <count>', 'drain the group once it has started this many tasks', taskLimit)
    .option('--idle-exit <duration>', 'let an engine exit when it has been idle this long')
    .option('--grace <duration>', 'how long running tasks may go on after Ctrl-C')
    .option('--retire-cmd <command>', 'run this here whenever an engine has exited')
    .option('--ssh-command <command>', 'how to run ssh, such as "ssh -p 2222"')
    .option('--remote-command <command>', 'how to run gridloom there (default: by the paths that it has here)');
  withGrid(launch).action(async (_: unknown, command: Command) =>
    (await import('../launch/engines.ts')).launchEngines(command.optsWithGlobals<LaunchOptions>()),
  );
}

export function declareEngines(program: Command): void {
  declareLaunch(
    declareClient(program, 'engines', 'List engines, or launch some.', 'engines --json')
      .option('--all', 'offline engines too')
      .action(async (options: DataOptions & { all?: boolean }) => (await engines()).listEngines(options)),
  );

  declareClient(
    program,
    'drain <name>',
    'Give an engine nothing new. Its tasks that have checkpoints move, and the others go on.',
    'drain blade-7',
    'drain --group rack-2 --now',
  )
    .option('--group', 'the name is that of a group of engines')
    .option('--now', 'move the tasks with no checkpoint too; they start again')
    .addOption(new Option('--undo', 'let it take tasks again').conflicts('now'))
    .action(async (name: string, options: DrainOptions) => (await engines()).drain(name, options));

  declareClient(
    program,
    'property <engine> [key=value...]',
    "Show an engine's properties, or set custom ones. They go by its name, and outlast its process.",
    'property blade-7 zone=a licences=2',
  )
    .option('--remove <key>', 'remove a custom property; may be repeated', repeatable)
    .action(async (name: string, pairs: string[], options: DataOptions & { remove?: string[] }) =>
      (await engines()).property(name, pairs, options),
    );
}
