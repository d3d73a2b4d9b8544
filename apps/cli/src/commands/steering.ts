import type { Command } from 'commander';
import type { DataOptions } from '../options.ts';
import { declareClient, wholeNumber } from './declare.ts';

const steering = () => import('../sessions/steering.ts');

export function declareSteering(program: Command): void {
  declareClient(
    program,
    'cancel <id> [task]',
    'Cancel a session, or one task. A name picks every task that has it.',
    'cancel "$id"',
    'cancel "$id" render',
  ).action(async (id: string, task: string | undefined, options: DataOptions) =>
    (await steering()).cancel(id, task, options),
  );

  declareClient(
    program,
    'retry <id> [task]',
    'Run a task again, or all that have failed. The session may have ended.',
    'retry "$id"',
    'retry "$id" render',
  ).action(async (id: string, task: string | undefined, options: DataOptions) =>
    (await steering()).rerun('retry', id, task, options),
  );

  declareClient(
    program,
    'skip <id> <task>',
    'Go on without a task, so that those that wait for it can start.',
    'skip "$id" 3',
  ).action(async (id: string, task: string, options: DataOptions) =>
    (await steering()).rerun('skip', id, task, options),
  );

  declareClient(
    program,
    'pause <id>',
    'Start no new task of a session, and suspend its running commands. Running functions go on.',
    'pause "$id"',
  ).action(async (id: string, options: DataOptions) => (await steering()).update(id, { paused: true }, options));

  declareClient(program, 'resume <id>', 'Let a paused session go on.', 'resume "$id"').action(
    async (id: string, options: DataOptions) => (await steering()).update(id, { paused: false }, options),
  );

  declareClient(
    program,
    'delete <id>',
    'Delete a session with its results and output. One that is running is cancelled first.',
    'delete "$id"',
  ).action(async (id: string, options: DataOptions) => (await steering()).remove(id, options));

  declareClient(program, 'priority <id>', "Change a session's priority.", 'priority "$id" 8')
    .argument('<priority>', 'from 0, which suspends it, to 10', wholeNumber(0, 10))
    .action(async (id: string, priority: number, options: DataOptions) =>
      (await steering()).update(id, { priority }, options),
    );
}
