/** From a caller's commands to tasks, with the files that they name uploaded. */
import { InputFiles } from '@gridloom/files';
import { check, type CommandInput, commandTask, type Home, homeOf, toCommandTasks, toFiles } from '@gridloom/formats';
import { LIMITS, type TaskSpec, workBytes } from '@gridloom/proto';
import type { Connection } from '@gridloom/rpc';
import { type Inputs, isInMemory, type Tasks } from './inputs.ts';

const checked = (command: CommandInput): CommandInput => check(commandTask, command, 'a command');

/**
 * They run in the session's `cwd`, or else in this process's directory as it is at the call. If they are in memory, all
 * their files are stored before any task is. Otherwise each command's files are taken as they are when it is read.
 */
export function commandTasks(connection: Connection, commands: Inputs<CommandInput>, signal?: AbortSignal): Tasks {
  const here = process.cwd();
  const inputs = new InputFiles(here);
  const taken = isInMemory(commands) ? Array.from(commands, checked) : undefined;

  async function upload(some: CommandInput[]): Promise<void> {
    const wanted = some.flatMap((command) => toFiles(command) ?? []);
    if (wanted.length > 0) await inputs.upload(connection, wanted, signal);
  }
  function* tasksOf(command: CommandInput, home: Home): Generator<TaskSpec> {
    for (const task of toCommandTasks(command, home)) yield inputs.attach(task);
  }
  async function* fromMemory(all: CommandInput[], home: Home): AsyncGenerator<TaskSpec> {
    await upload(all);
    for (const command of all) yield* tasksOf(command, home);
  }
  /** What a plain iterable gives is held back through its uploads, so that it still travels together. */
  async function* oneByOne(home: Home): AsyncGenerator<TaskSpec> {
    const heldBytes = Symbol.asyncIterator in commands ? 0 : LIMITS.batchBytes;
    const held: TaskSpec[] = [];
    let bytes = 0;
    for await (const given of commands) {
      const command = checked(given);
      await upload([command]);
      for (const task of tasksOf(command, home)) {
        held.push(task);
        if ((bytes += workBytes(task)) < heldBytes) continue;
        yield* held.splice(0);
        bytes = 0;
      }
    }
    yield* held;
  }
  return ({ cwd }) => (taken ? fromMemory(taken, homeOf(cwd, here)) : oneByOne(homeOf(cwd, here)));
}
