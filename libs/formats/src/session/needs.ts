/** What a task asks of its engine. */
import { z } from 'zod';
import { LIMITS, type Needs } from '@gridloom/proto';
import { condition, preference, toCondition, toPreference } from '../conditions.ts';
import { size } from '../quantities.ts';
import { parseSize } from '../units.ts';
import { identifier, whole } from './fields.ts';

export const conditions = { require: z.array(condition).optional(), prefer: z.array(preference).optional() };

export const needsShape = {
  ...conditions,
  resources: z
    .object({ slots: whole(1, LIMITS.slots).optional(), memory: size.optional() })
    .catchall(whole(0))
    .optional() as z.ZodOptional<z.ZodType<Resources, Resources>>,
  limits: z.array(identifier).optional(),
  queueJump: z.boolean().optional(),
  maxRetries: whole(0, LIMITS.retries).optional(),
};

/** What a task takes of its engine: `slots`, `memory` as a size, `gpus`, or any other numeric property by its name. */
export interface Resources {
  slots?: number;
  memory?: string;
  [property: string]: number | string | undefined;
}

export type NeedsInput = z.input<z.ZodObject<typeof needsShape>>;

export function toNeeds({ require, prefer, resources, limits, queueJump, maxRetries }: NeedsInput): Needs | undefined {
  if (!require && !prefer && !resources && !limits && !queueJump && maxRetries === undefined) return undefined;
  const { memory, ...counters } = resources ?? {};
  const amounts = Object.entries(counters).filter((entry): entry is [string, number] => typeof entry[1] === 'number');
  if (memory !== undefined) amounts.push(['memoryMb', Math.ceil(parseSize(memory) / 2 ** 20)]);
  return {
    require: require?.map(toCondition) ?? [],
    prefer: prefer?.map(toPreference) ?? [],
    resources: Object.fromEntries(amounts.sort()),
    limits: limits ?? [],
    queueJump: queueJump ?? false,
    maxRetries,
    features: [],
  };
}
