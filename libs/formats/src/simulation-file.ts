/** The file that `gridloom simulate` reads. */
import { z } from 'zod';
import { LIMITS } from '@gridloom/proto';
import { plainValue } from './conditions.ts';
import { SCHEMES } from './pool-settings.ts';
import { strict } from './problems.ts';
import { duration } from './quantities.ts';
import { identifier } from './session/fields.ts';
import { needsShape } from './session/needs.ts';
import { sessionOptions } from './session/options.ts';
import { sessionShape } from './session/session.ts';

const name = z.string().min(1).max(LIMITS.nameLength);
const patch = z.record(z.string(), z.unknown());

const engines = z
  .array(
    strict({
      name: name.optional(),
      /** A file that `gridloom engines --json` wrote. */
      recorded: z.string().optional(),
      count: z.int().min(0).max(100_000).default(1),
      slots: z.int().min(1).max(LIMITS.slots).optional(),
      properties: z.record(identifier, plainValue).default({}),
      speed: z.number().positive().default(1),
      failureRate: z.number().min(0).max(1).default(0),
      joinsAt: duration.default('0s'),
      leavesAt: duration.optional(),
    }),
  )
  .min(1);

const tasks = strict({
  /** A file that `gridloom tasks ID --json` wrote. */
  recorded: z.string().optional(),
  duration: duration.optional(),
  /** The standard deviation of the durations, as a part of their mean. */
  spread: z.number().min(0).max(100).default(0),
  count: z.int().min(0).max(10_000_000).default(1),
  kind: z.enum(['function', 'command']).default('function'),
  affinity: name.optional(),
  ...needsShape,
}).refine(
  ({ recorded, duration }) => (recorded === undefined) !== (duration === undefined),
  'give either duration or recorded',
);

const session = z
  .object(sessionShape)
  .pick({ name: true, priority: true, options: true, require: true, prefer: true }).shape;

export const simulationFile = strict({
  engines,
  sessions: z
    .array(
      strict({
        ...session,
        owner: name.default('user'),
        opensAt: duration.default('0s'),
        tasks: z.array(tasks).max(LIMITS.sessionShapes),
      }),
    )
    .min(1),
  settings: patch.default({}),
  schemes: z.record(name, z.enum(SCHEMES)).default({}),
  overheads: strict({
    message: duration.default('1ms'),
    commit: duration.default('3ms'),
    hostStart: duration.default('100ms'),
  }).prefault({}),
  compare: z
    .array(
      strict({ name, settings: patch.default({}), options: sessionOptions.default({}), engines: engines.optional() }),
    )
    .min(1)
    .default([{ name: 'as described', settings: {}, options: {} }]),
});

export type SimulationFile = z.output<typeof simulationFile>;

export const recordedEngines = z.object({
  items: z.array(
    z.object({ name, slots: z.int().min(1).max(LIMITS.slots), properties: z.record(z.string(), plainValue) }),
  ),
});

export const recordedTasks = z.object({
  items: z.array(
    z.object({
      attempts: z.array(
        z.object({
          engine: z.string(),
          outcome: z.string(),
          startedAt: z.iso.datetime().nullable(),
          endedAt: z.iso.datetime().nullable(),
        }),
      ),
    }),
  ),
});
