import { z } from 'zod';
import { LIMITS, OnFailure, Selection, SessionOptions } from '@gridloom/proto';
import { strict } from '../problems.ts';
import { duration, positiveDuration, size } from '../quantities.ts';
import { parseSize } from '../units.ts';
import { exitCodes, identifier, toTime, whole } from './fields.ts';

export const SELECTIONS = {
  default: Selection.UNSPECIFIED,
  priority: Selection.PRIORITY,
  'least-recent': Selection.LEAST_RECENT,
  'most-recent': Selection.MOST_RECENT,
  random: Selection.RANDOM,
  'nearest-environment': Selection.NEAREST_ENVIRONMENT,
} as const;

export const ON_FAILURE = { continue: OnFailure.UNSPECIFIED, stop: OnFailure.STOP, cancel: OnFailure.CANCEL } as const;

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
  retryOnExitCodes: exitCodes,
  recycle: recycling,
  hostMemoryLimit: size,
  failOnDependencyFailure: z.boolean(),
  onFailure: z.enum(Object.keys(ON_FAILURE) as [keyof typeof ON_FAILURE]),
  maxFailures: whole(1),
  maxPerEngine: whole(1, LIMITS.slots),
  bias: z.number(),
  deleteAfter: duration,
  startWhenClosed: z.boolean(),
  maxOutput: size,
}).partial();

export type SessionOptionsInput = z.input<typeof sessionOptions>;

export function toOptions(input: SessionOptionsInput): SessionOptions {
  const {
    retryBackoff,
    taskMaxTime,
    taskAffinityWait,
    stopGrace,
    recycle,
    hostMemoryLimit,
    maxOutput,
    deleteAfter,
    selection = 'default',
    onFailure = 'continue',
    ...plain
  } = input;
  const bytes = (value: string | undefined) => (value === undefined ? 0 : Math.max(1, Math.ceil(parseSize(value))));
  return SessionOptions.create({
    ...plain,
    retryBackoff: toTime(retryBackoff),
    taskMaxTime: toTime(taskMaxTime),
    taskAffinityWait: toTime(taskAffinityWait),
    selection: SELECTIONS[selection],
    onFailure: ON_FAILURE[onFailure],
    deleteAfter: toTime(deleteAfter),
    stopGrace: toTime(stopGrace),
    hostMemoryLimit: bytes(hostMemoryLimit),
    maxOutput: bytes(maxOutput),
    recycle: recycle && {
      ...recycle,
      interval: toTime(recycle.interval),
      idleTimeout: toTime(recycle.idleTimeout),
      memory: bytes(recycle.memory),
    },
  });
}
