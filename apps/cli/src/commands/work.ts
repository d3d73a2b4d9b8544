import { type Command, InvalidArgumentError, Option } from 'commander';
import type { DataOptions, RunOptions, SimulateOptions, SubmitOptions } from '../options.ts';
import { declare, declareClient, repeatable, slots, wholeNumber } from './declare.ts';

function cores(text: string): number {
  if (Number(text) >= 0.01 && Number(text) <= 4096) return Number(text);
  throw new InvalidArgumentError('It must be a number from 0.01 to 4096.');
}

function likeDisbatch(command: Command): Command {
  return command
    .optionsGroup('For task files, as in disBatch:')
    .option('-p, --prefix <path>', 'write PATH_status.txt, with a row for each task; in a folder, under a new name')
    .option('--status-header', 'start that file with the names of its columns')
    .option('-r, --resume-from <status>', 'skip the tasks that this status file records; may be repeated', repeatable)
    .option('-R, --retry', 'but run the failed ones again, which otherwise count as failed')
    .option('--force-resume', 'skip a recorded task even if its command has changed')
    .option(
      '-C, --task-limit <count>',
      'run only so many tasks, and leave the rest for a resume; 0 is all',
      wholeNumber(0, 1e9),
    )
    .option('-e, --exit-code', 'exit with 1 if a task failed, as is done anyway')
    .optionsGroup('Engines for this run alone:')
    .option(
      '-s, --ssh-node <host:cores,...>',
      'start them over ssh; "localhost" needs none; may be repeated (DISBATCH_SSH_NODELIST, for task files)',
      repeatable,
    )
    .option('--ssh-command <command>', 'how to run ssh, such as "ssh -p 2222"')
    .option('--slurm', 'start one on each node of this Slurm allocation')
    .option('--retire-cmd <command>', 'run this here whenever one has exited; alone, it starts one on this machine')
    .option('--no-retire', 'keep idle ones until the run ends');
}

function takingFile(command: Command): Command {
  return command
    .addOption(
      new Option('--format <format>', "the file's format, if not as detected").choices(['tasks', 'alfred', 'session']),
    )
    .option('--dry-run', 'check the file and print its tasks, without running them')
    .option('--name <name>', "the session's name, over the file's")
    .option('--pool <name>', "the session's pool, over the file's")
    .option('--priority <0-10>', "the session's priority, over the file's", wholeNumber(0, 10))
    .option('--max-retries <count>', "how often a failed task runs again, over the file's", wholeNumber(0, 1000))
    .option(
      '--env <name[=value]>',
      'a variable for every task, with the value that it has here unless one is given; may be repeated',
      repeatable,
    )
    .option('--export-env', "send all variables of this shell, but the grid's own")
    .option(
      '--input <path>',
      'a file, folder or glob that each task of a task file gets in a fresh folder; may be repeated',
      repeatable,
    )
    .option(
      '--output <glob>',
      'files that each task of a task file makes there, to be brought back; may be repeated',
      repeatable,
    )
    .option('--max-output <size>', "how much of a command's standard output is kept whole (default: 1GiB)")
    .option('-f, --fail-fast', 'cancel the rest when a task fails')
    .option('-t, --tasks-per-node <count>', 'how many tasks may run at once on one engine', slots)
    .option('-c, --cpus-per-task <cores>', 'how many slots each task of a task file takes', cores);
}

export function declareWork(program: Command): void {
  const run = takingFile(
    declareClient(
      program,
      'run <file>',
      "Run a task file, a session file or an Alfred job script, and wait. It prints the tasks' output in their order, and Ctrl-C cancels. With no grid named or running it uses a temporary one.",
      'run commands.txt',
      "ls *.csv | sed 's/^/gzip /' | gridloom run -",
    ),
  )
    .option('--slots <count>', "the temporary grid's slots (default: the number of cores)", slots)
    .option('-q, --quiet', "do not print the tasks' output");
  likeDisbatch(run).action(async (file: string, options: RunOptions) =>
    (await import('../work/run.ts')).run(file, options),
  );

  takingFile(
    declareClient(
      program,
      'submit <file>',
      "Submit a file without waiting. It prints the session's id.",
      'id=$(gridloom submit nightly.yaml)',
    ),
  ).action(async (file: string, options: SubmitOptions) => (await import('../work/submit.ts')).submit(file, options));

  declareClient(
    program,
    'wait <id>',
    "Show a session's progress until it ends or is in error-wait. It exits as run does; Ctrl-C leaves the session running.",
    'wait "$id"',
  ).action(async (id: string, options: DataOptions) => (await import('../work/wait.ts')).wait(id, options));

  declare(
    program,
    'simulate <file>',
    'Predict what a workload would do on a fleet, under several settings side by side. It needs no grid.',
    'simulate what-if.yaml',
  )
    .option('--json', 'print JSON')
    .option('--seed <number>', 'the seed of all that is random', wholeNumber(0, 2 ** 32 - 1), 1)
    .action(async (file: string, options: SimulateOptions) =>
      (await import('../simulate/simulate.ts')).simulate(file, options),
    );
}
