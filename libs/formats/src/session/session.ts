/** Sessions as people write them, in session files, the SDK and REST. */
import { z } from 'zod';
import { LIMITS, POOL_NAME, POOL_NAME_RULE, SessionSpec } from '@gridloom/proto';
import { toCondition, toPreference } from '../conditions.ts';
import { strict } from '../problems.ts';
import { duration } from '../quantities.ts';
import {
  commandList,
  commandTask,
  directoryIn,
  homeOf,
  surroundingsShape,
  toCommand,
  toVariables,
} from './commands.ts';
import { sessionDependencies, toSessionDependency } from './dependencies.ts';
import { labels, name, priority, text, toTime } from './fields.ts';
import { TaskGraph } from './graph.ts';
import { conditions } from './needs.ts';
import { sessionOptions, toOptions } from './options.ts';

export const sessionShape = {
  name: name.optional(),
  pool: z.string().regex(POOL_NAME, POOL_NAME_RULE).optional(),
  priority: priority.optional(),
  options: sessionOptions.optional(),
  webhook: text.min(1).max(2048).optional(),
  libraries: z.array(name).max(LIMITS.libraries).optional(),
  ...surroundingsShape,
  ...conditions,
  after: sessionDependencies.optional(),
  startAt: z.iso
    .datetime({ offset: true, error: 'must be a time with its zone, such as 2030-01-31T22:00:00Z' })
    .optional(),
  delay: duration.optional(),
  perEngine: strict({ start: commandList.optional(), stop: commandList.optional() }).optional(),
  cleanup: commandList.optional(),
  labels: labels.optional(),
};

const tasks = z.array(commandTask).superRefine((entries, context) => {
  const problem = entries.some(({ after, inputs }) => after ?? inputs) ? new TaskGraph(entries).problem() : undefined;
  if (problem) context.addIssue({ code: 'custom', ...problem });
});

export const sessionFile = strict({ ...sessionShape, tasks });

export type SessionInput = z.input<z.ZodObject<typeof sessionShape>>;
export type SessionFile = z.input<typeof sessionFile>;

/** `submitterCwd` is empty if the submitter has no directory, as over REST. */
export function toSessionSpec(input: SessionInput, submitterCwd = ''): SessionSpec {
  const cwd = input.cwd && directoryIn(submitterCwd, input.cwd);
  const { name, pool, priority, webhook, libraries, labels, startAt, perEngine } = input;
  const commands = (list: z.input<typeof commandList> = []) =>
    list.map((command) => toCommand(command, homeOf(cwd ?? '', submitterCwd)));
  return SessionSpec.create({
    name,
    pool,
    priority,
    webhook,
    libraries,
    labels,
    cwd,
    env: toVariables(input.env),
    options: toOptions(input.options ?? {}),
    require: input.require?.map(toCondition),
    prefer: input.prefer?.map(toPreference),
    after: input.after?.map(toSessionDependency),
    startAt: startAt === undefined ? undefined : new Date(startAt),
    delay: toTime(input.delay),
    perEngine: perEngine && { start: commands(perEngine.start), stop: commands(perEngine.stop) },
    cleanup: commands(input.cleanup),
  });
}

/** As published in schemas/session.json. */
export function sessionFileSchema(): object {
  return z.toJSONSchema(sessionFile.meta({ title: 'Gridloom session file' }), { io: 'input' });
}
