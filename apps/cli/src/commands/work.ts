import { type Command, Option } from 'commander';
import type { Format } from '@gridloom/formats';
import { type DataOptions, declare, declareClient, slots, wholeNumber } from './declare.ts';

export interface SubmitOptions extends DataOptions {
  format?: Format;
  dryRun?: boolean;
  name?: string;
  pool?: string;
  priority?: number;
  maxRetries?: number;
}

export interface RunOptions extends SubmitOptions {
  slots?: number;
  quiet?: boolean;
}

export interface SimulateOptions {
  json?: boolean;
  seed: number;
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
    .option('--max-retries <count>', "how often a failed task runs again, over the file's", wholeNumber(0, 1000));
}

export function declareWork(program: Command): void {
  takingFile(
    declareClient(
      program,
      'run <file>',
      "Run a task file or a session file, and wait. It prints the tasks' output in their order, and Ctrl-C cancels. With no grid named or running it uses a temporary one.",
      'run commands.txt',
      "ls *.csv | sed 's/^/gzip /' | gridloom run -",
    ),
  )
    .option('--slots <count>', "the temporary grid's slots (default: the number of cores)", slots)
    .option('-q, --quiet', "do not print the tasks' output")
    .action(async (file: string, options: RunOptions) => (await import('../work/run.ts')).run(file, options));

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
    "Show a session's progress until it ends. It exits as run does; Ctrl-C leaves the session running.",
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
