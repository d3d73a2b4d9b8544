/** Commands and barriers, as the tasks of a session file. */
import { isAbsolute, join, resolve } from 'node:path';
import { z } from 'zod';
import { Cleanup, Command, commandBytes, type Dependency, LIMITS, TaskSpec } from '@gridloom/proto';
import { strict } from '../problems.ts';
import { positiveDuration } from '../quantities.ts';
import { taskDependencies, toDependency } from './dependencies.ts';
import { exitCodes, labels, name, text, toTime, whole } from './fields.ts';
import { filesShape, toFiles } from './files.ts';
import { needsShape, toNeeds } from './needs.ts';

export const COMMAND_TOO_LONG = `the command is over the limit of ${LIMITS.commandBytes / 1024} KiB`;

/** YAML reads `argv: [sleep, 1]` as a word and a number. Only whole numbers keep their spelling. */
const word = z.union([text, z.int()], 'must be text; put it in quotes');
const line = z
  .string({ error: 'must be text; put it in quotes' })
  .min(1)
  .refine((value) => !value.includes('\0'), 'must not hold a NUL character');

/** Where a command runs, and with which variables. A session's are the defaults of its tasks. */
export const surroundingsShape = {
  cwd: text.min(1).optional(),
  env: z.record(z.string().regex(/^[^=\0]+$/, 'must not be empty or hold "="'), word).optional(),
};

const programShape = {
  run: line.optional(),
  argv: z.array(word).min(1).optional(),
  ...surroundingsShape,
  stdin: z.string().optional(),
  maxTime: positiveDuration.optional(),
};

const commandShape = {
  ...programShape,
  persistent: z.boolean().optional(),
  statusLines: z.boolean().optional(),
  retryOnExitCodes: exitCodes.optional(),
};
type CommandParts = z.input<z.ZodObject<typeof commandShape>>;

function checkCommand(command: CommandParts, context: z.RefinementCtx): void {
  const refuse = (message: string): void => context.addIssue({ code: 'custom', message });
  if ((command.run === undefined) === (command.argv === undefined)) refuse('give either run or argv');
  else if (command.persistent && !command.stdin) refuse('a persistent command needs a message as its stdin');
  else if (commandBytes(toCommand(command)) > LIMITS.commandBytes) refuse(COMMAND_TOO_LONG);
}

/** Those that run around tasks: cleanups, and per-engine commands. Plain text is a command line. */
export const commandList = z
  .array(z.union([line, strict(programShape).superRefine(checkCommand)], 'must be a command line, or {run} or {argv}'))
  .max(1000);

export const commandTask = strict({
  name: name.optional(),
  ...commandShape,
  ...filesShape,
  barrier: z.union([z.literal(true), z.literal('check')], 'must be true or check').optional(),
  repeat: whole(0, LIMITS.sessionTasks).optional(),
  affinity: name.optional(),
  after: taskDependencies.optional(),
  failOnDependencyFailure: z.boolean().optional(),
  cleanup: commandList.optional(),
  labels: labels.optional(),
  ...needsShape,
}).superRefine((task, context) => {
  const clash = (task.inputs ?? task.outputs) && (['cwd', 'persistent'] as const).find((key) => task[key]);
  if (clash)
    context.addIssue({
      code: 'custom',
      path: [clash],
      message: 'a task with inputs or outputs runs in a fresh folder, so it cannot have this',
    });
  if (task.barrier === undefined) return checkCommand(task, context);
  const other = Object.keys(task).find((key) => !['barrier', 'name', 'labels'].includes(key));
  if (other) context.addIssue({ code: 'custom', path: [other], message: 'a barrier takes only a name and labels' });
});

export type CommandInput = z.input<typeof commandTask>;

/** A `base` that is empty or relative stays so, since it is the engine's to resolve and not this process's. */
export function directoryIn(base: string, cwd = ''): string {
  if (base === '' || isAbsolute(cwd)) return cwd;
  return isAbsolute(base) ? resolve(base, cwd) : join(base, cwd);
}

export function toVariables(env: CommandParts['env'] = {}): Record<string, string> {
  return Object.fromEntries(Object.entries(env).map(([name, value]) => [name, String(value)]));
}

/** Where commands run that do not say. */
export type Home = Pick<Command, 'cwd' | 'cwdOptional'>;

/** The session's directory or else the submitter's. Either may be empty. */
export function homeOf(sessionCwd: string, submitterCwd: string): Home {
  return { cwd: sessionCwd || submitterCwd, cwdOptional: sessionCwd === '' && submitterCwd !== '' };
}

const NO_HOME = homeOf('', '');

export function toCommand(input: CommandParts | string, home = NO_HOME): Command {
  const { argv = [], cwd, env, maxTime, ...plain } = typeof input === 'string' ? { run: input } : input;
  return Command.create({
    ...plain,
    argv: argv.map(String),
    cwd: directoryIn(home.cwd, cwd),
    cwdOptional: home.cwdOptional && cwd === undefined,
    env: toVariables(env),
    maxTime: toTime(maxTime),
  });
}

/** How many tasks `toCommandTasks` makes of it. */
export function countOf({ repeat = 1, cleanup = [] }: CommandInput): number {
  return repeat === 0 ? 0 : repeat + cleanup.length;
}

/** One task or one for each repeat, and then their cleanups. They are made as they are asked for. */
export function* toCommandTasks(
  input: CommandInput,
  home = NO_HOME,
  after = input.after?.map(toDependency),
  sources?: Dependency[],
): Generator<TaskSpec, void, void> {
  const { name, labels, barrier, repeat, affinity, failOnDependencyFailure, cleanup = [] } = input;
  if (barrier) return yield TaskSpec.create({ name, labels, barrier: { check: barrier === 'check' } });

  const files = toFiles(input, sources);
  const command = files ? { ...toCommand(input), files } : toCommand(input, home);
  const task = TaskSpec.create({
    name,
    labels,
    command,
    needs: toNeeds(input),
    affinity,
    after,
    failOnDependencyFailure,
  });
  if (repeat === undefined) yield task;
  for (let index = 0; index < (repeat ?? 0); index++) {
    yield { ...task, command: { ...command, env: { ...command.env, GRIDLOOM_REPEAT_INDEX: String(index) } } };
  }
  if (repeat === 0) return;
  // A cleanup needs to reach the files of its task, so it keeps that task's conditions, directory and variables.
  const needs = toNeeds({ require: input.require, prefer: input.prefer });
  for (const [at, given] of cleanup.entries()) {
    const previous = (repeat ?? 1) + at;
    const own = toCommand(given, files ? home : command);
    yield TaskSpec.create({
      name: 'cleanup',
      command: { ...own, env: { ...command.env, ...own.env } },
      needs,
      affinity,
      cleanup: Cleanup.ALWAYS,
      after: [{ previous }],
    });
  }
}
