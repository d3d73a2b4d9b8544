import { z } from 'zod';
import { DURATION, DURATION_HINT, parseDuration, SIZE, SIZE_HINT } from './units.ts';

function quantity(pattern: RegExp, hint: string): z.ZodString {
  const error = `must be ${hint}`;
  return z.string({ error: ({ input }) => (input === undefined ? 'is missing' : error) }).regex(pattern, { error });
}

export const duration = quantity(DURATION, DURATION_HINT);
export const positiveDuration = duration.refine((text) => parseDuration(text) !== 0, 'must be more than zero');
export const size = quantity(SIZE, SIZE_HINT);
