/** Sessions and tasks as people write them, in session files, the SDK and REST. */
import { isAbsolute, resolve } from 'node:path';
import { z } from 'zod';
import {
  commandBytes,
  LIMITS,
  type Needs,
  POOL_NAME,
  POOL_NAME_RULE,
  PROPERTY_NAME,
  PROPERTY_NAME_RULE,
  Selection,
  SessionOptions,
  type SessionSpec,
  type TaskSpec,
  toDuration,
} from '@gridloom/proto';
import { condition, preference, toCondition, toPreference } from './conditions.ts';
import { strict } from './problems.ts';
import { duration, positiveDuration, size } from './quantities.ts';
import { parseDuration, parseSize } from './units.ts';

export const SELECTIONS = {
  default: Selection.UNSPECIFIED,
  priority: Selection.PRIORITY,
  'least-recent': Selection.LEAST_RECENT,
  'most-recent': Selection.MOST_RECENT,
  random: Selection.RANDOM,
  'nearest-environment': Selection.NEAREST_ENVIRONMENT,
} as const;

const MAX_UINT32 = 2 ** 32 - 1;

const whole = (min: number, max = MAX_UINT32): z.ZodInt => z.int().min(min).max(max);
const text = z.string().refine((value) => !value.includes('\0'), 'must not hold a NUL character');
const name = text.min(1).max(LIMITS.nameLength);
export const identifier = z.string().regex(PROPERTY_NAME, PROPERTY_NAME_RULE);
export const priority = whole(0, LIMITS.priority);

export const TIME_OF_DAY = /^([01]?\d|2[0-3]):[0-5]\d(:[0-5]\d)?$/;

const recycling = strict({
  afterTasks: whole(1),
  interval: positiveDuration,
  idleTimeout: duration,
  timesOfDay: z.array(z.string().regex(TIME_OF_DAY, 'must be a time such as 04:30')).max(96),
  memory: size,
  onSessionEnd: z.boolean(),
  whenUnreferenced: z.boolean(),
}).partial();

export const sessionOptions = strict({
  maxRetries: whole(0, LIMITS.retries),
  maxLostAttempts: whole(1, LIMITS.retries),
  retryBackoff: duration,
  engineBlacklisting: z.boolean(),
  failuresBeforeBlacklist: whole(0),
  engineGreylisting: z.boolean(),
  redundantRescheduling: z.boolean(),
  taskMaxTime: positiveDuration,
  maxReschedules: whole(0, LIMITS.retries),
  cancelRedundant: z.boolean(),
  maxActive: whole(1),
  maxEngines: whole(1),
  urgent: z.boolean(),
  slaGroup: identifier,
  selection: z.enum(Object.keys(SELECTIONS) as [keyof typeof SELECTIONS]),
  taskAffinityWait: duration,
  sandbox: z.boolean(),
  keepHostOnFailure: z.boolean(),
  stopGrace: duration,
  retryOnExitCodes: z.array(whole(1, 255)).max(255),
  recycle: recycling,
  hostMemoryLimit: size,
}).partial();

const conditions = { require: z.array(condition).optional(), prefer: z.array(preference).optional() };

export const sessionShape = {
  name: name.optional(),
  pool: z.string().regex(POOL_NAME, POOL_NAME_RULE).optional(),
  priority: priority.optional(),
  options: sessionOptions.optional(),
  webhook: text.min(1).max(2048).optional(),
  libraries: z.array(name).max(LIMITS.libraries).optional(),
  ...conditions,
};

export const needsShape = {
  ...conditions,
  resources: z
    .object({ slots: whole(1, LIMITS.slots).optional(), memory: size.optional() })
    .catchall(whole(0))
    .optional() as z.ZodOptional<z.ZodType<Resources, Resources>>,
  limits: z.array(identifier).optional(),
  queueJump: z.boolean().optional(),
};

/** What a task takes of its engine: `slots`, `memory` as a size, `gpus`, or any other numeric property by its name. */
export interface Resources {
  slots?: number;
  memory?: string;
  [property: string]: number | string | undefined;
}

/** YAML reads `argv: [sleep, 1]` as a word and a number. Only whole numbers keep their spelling. */
const word = z.union([text, z.int()], 'must be text; put it in quotes');

export const commandTask = strict({
  name: name.optional(),
  run: z
    .string({ error: 'must be text; put it in quotes' })
    .min(1)
    .refine((value) => !value.includes('\0'), 'must not hold a NUL character')
    .optional(),
  argv: z.array(word).min(1).optional(),
  cwd: text.min(1).optional(),
  env: z.record(z.string().regex(/^[^=\0]+$/, 'must not be empty or hold "="'), word).optional(),
  stdin: z.string().optional(),
  persistent: z.boolean().optional(),
  statusLines: z.boolean().optional(),
  repeat: whole(0, LIMITS.sessionTasks).optional(),
  affinity: name.optional(),
  ...needsShape,
}).superRefine((task, context) => {
  const refuse = (message: string): void => context.addIssue({ code: 'custom', message });
  if ((task.run === undefined) === (task.argv === undefined)) refuse('give either run or argv');
  else if (task.persistent && !task.stdin) refuse('a persistent command needs a message as its stdin');
  else if (commandBytes(toCommand(task, '')) > LIMITS.commandBytes) {
    refuse(`the command is over the limit of ${LIMITS.commandBytes / 1024} KiB`);
  }
});

export const sessionFile = strict({ ...sessionShape, tasks: z.array(commandTask) });

export type SessionOptionsInput = z.input<typeof sessionOptions>;
export type SessionInput = z.input<z.ZodObject<typeof sessionShape>>;
export type NeedsInput = z.input<z.ZodObject<typeof needsShape>>;
export type CommandInput = z.input<typeof commandTask>;
export type SessionFile = z.input<typeof sessionFile>;

function toOptions(input: SessionOptionsInput): SessionOptions {
  const {
    retryBackoff,
    taskMaxTime,
    taskAffinityWait,
    stopGrace,
    recycle,
    hostMemoryLimit,
    selection = 'default',
    ...plain
  } = input;
  const bytes = (value: string | undefined) => (value === undefined ? 0 : Math.max(1, Math.ceil(parseSize(value))));
  const time = (value: string | undefined) => (value === undefined ? undefined : toDuration(parseDuration(value)));
  return SessionOptions.create({
    ...plain,
    retryBackoff: time(retryBackoff),
    taskMaxTime: time(taskMaxTime),
    taskAffinityWait: time(taskAffinityWait),
    selection: SELECTIONS[selection],
    stopGrace: time(stopGrace),
    hostMemoryLimit: bytes(hostMemoryLimit),
    recycle: recycle && {
      ...recycle,
      interval: time(recycle.interval),
      idleTimeout: time(recycle.idleTimeout),
      memory: bytes(recycle.memory),
    },
  });
}

export function toSessionSpec(input: SessionInput): SessionSpec {
  return {
    name: input.name ?? '',
    pool: input.pool ?? '',
    priority: input.priority,
    options: toOptions(input.options ?? {}),
    environment: undefined,
    webhook: input.webhook ?? '',
    libraries: input.libraries ?? [],
    data: {},
    require: input.require?.map(toCondition) ?? [],
    prefer: input.prefer?.map(toPreference) ?? [],
  };
}

export function toNeeds({ require, prefer, resources, limits, queueJump }: NeedsInput): Needs | undefined {
  if (!require && !prefer && !resources && !limits && !queueJump) return undefined;
  const { memory, ...counters } = resources ?? {};
  const amounts = Object.entries(counters).filter((entry): entry is [string, number] => typeof entry[1] === 'number');
  if (memory !== undefined) amounts.push(['memoryMb', Math.ceil(parseSize(memory) / 2 ** 20)]);
  return {
    require: require?.map(toCondition) ?? [],
    prefer: prefer?.map(toPreference) ?? [],
    resources: Object.fromEntries(amounts.sort()),
    limits: limits ?? [],
    queueJump: queueJump ?? false,
  };
}

interface CommandParts {
  run?: string;
  argv?: (string | number)[];
  cwd?: string;
  env?: Record<string, string | number>;
  stdin?: string;
  persistent?: boolean;
  statusLines?: boolean;
}

function toCommand(
  { run = '', argv = [], cwd = '', env = {}, stdin = '', persistent = false, statusLines = false }: CommandParts,
  base: string,
): NonNullable<TaskSpec['command']> {
  return {
    run,
    argv: argv.map(String),
    cwd: base === '' || isAbsolute(cwd) ? cwd : resolve(base, cwd),
    env: Object.fromEntries(Object.entries(env).map(([key, value]) => [key, String(value)])),
    stdin,
    persistent,
    statusLines,
  };
}

/** One task, or one for each repeat, made as they are asked for. `cwd` is the submitter's, or empty if there is none. */
export function* toCommandTasks(input: CommandInput, cwd: string): Generator<TaskSpec> {
  const command = toCommand(input, cwd);
  const task = { name: input.name ?? '', command, needs: toNeeds(input), affinity: input.affinity ?? '', data: [] };
  if (input.repeat === undefined) yield task;
  for (let index = 0; index < (input.repeat ?? 0); index++) {
    yield { ...task, command: { ...command, env: { ...command.env, GRIDLOOM_REPEAT_INDEX: String(index) } } };
  }
}

/** As published in schemas/session.json. */
export function sessionFileSchema(): object {
  return z.toJSONSchema(sessionFile.meta({ title: 'Gridloom session file' }), { io: 'input' });
}
