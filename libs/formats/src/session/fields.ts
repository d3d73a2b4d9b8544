/** The plain values that several parts of a session are made of. */
import { z } from 'zod';
import { LIMITS, PROPERTY_NAME, PROPERTY_NAME_RULE, toDuration } from '@gridloom/proto';
import { parseDuration } from '../units.ts';

const MAX_UINT32 = 2 ** 32 - 1;

export const whole = (min: number, max = MAX_UINT32): z.ZodInt => z.int().min(min).max(max);
export const text = z.string().refine((value) => !value.includes('\0'), 'must not hold a NUL character');
export const name = text.min(1).max(LIMITS.nameLength);
export const identifier = z.string().regex(PROPERTY_NAME, PROPERTY_NAME_RULE);
export const priority = whole(0, LIMITS.priority);
export const exitCodes = z.array(whole(1, 255)).max(255);
export const labels = z.record(name, text);

export const toTime = (value: string | undefined): ReturnType<typeof toDuration> | undefined =>
  value === undefined ? undefined : toDuration(parseDuration(value));
