import { type Command, Option } from 'commander';
import type {
  DataOptions,
  FetchOptions,
  GridOptions,
  LogsOptions,
  SessionsOptions,
  StatusOptions,
  TasksOptions,
} from '../options.ts';
import { declare, declareClient, wholeNumber, withGrid } from './declare.ts';

const sessions = () => import('../sessions/looking.ts');

export function declareLooking(program: Command): void {
  withGrid(
    declare(
      program,
      'top',
      'Watch the grid: its rate, its engines and its sessions. Q quits. Into a pipe it prints once.',
      'top',
    ),
  ).action(async (options: GridOptions) => (await import('../sessions/top.ts')).top(options));

  declareClient(program, 'status <id>', "Show a session's state and counts.", 'status "$id" --json')
    .option('--tree', 'its tasks too, as a tree')
    .action(async (id: string, options: StatusOptions) => (await sessions()).status(id, options));

  declareClient(program, 'sessions', 'List sessions, newest first.', 'sessions --limit 10')
    .option('--limit <count>', 'at most this many', wholeNumber(1, 1e9))
    .action(async (options: SessionsOptions) => (await sessions()).listSessions(options));

  declareClient(program, 'tasks <id>', "List a session's tasks and their attempts.", 'tasks "$id" --state failed')
    .addOption(
      new Option('--state <state>', 'only tasks in this state').choices([
        'waiting',
        'running',
        'succeeded',
        'failed',
        'cancelled',
        'skipped',
      ]),
    )
    .action(async (id: string, options: TasksOptions) => (await sessions()).listTasks(id, options));

  declareClient(
    program,
    'logs <id> <task>',
    "Print a task's output, each stream to its own. The task is an index or a name.",
    'logs "$id" 3 -f',
  )
    .option('-f, --follow', 'go on until the task has ended')
    .action(async (id: string, task: string, options: LogsOptions) =>
      (await import('../sessions/logs.ts')).logs(id, task, options),
    );

  declareClient(
    program,
    'results <id>',
    "Print the results so far, by index. A function's value is a line of JSON, and a command's is its output.",
    'results "$id" --json',
  ).action(async (id: string, options: DataOptions) => (await import('../sessions/results.ts')).results(id, options));

  declareClient(
    program,
    'fetch <id> [task]',
    "Save the files that a session's commands have given. The task is an index or a name.",
    'fetch "$id" render --to frames',
  )
    .option('--to <dir>', 'the folder for them, which is made if need be (default: this one)')
    .action(async (id: string, task: string | undefined, options: FetchOptions) =>
      (await import('../sessions/fetch.ts')).fetch(id, task, options),
    );

  declareClient(
    program,
    'explain <id> [task]',
    'Say why a session or a task waits, or why a task ran where it did.',
    'explain "$id"',
  ).action(async (id: string, task: string | undefined, options: DataOptions) =>
    (await sessions()).explain(id, task, options),
  );
}
