/** The forms of the answers, for the OpenAPI document. The compiler holds them to what is really sent. */
import { z } from 'zod';
import { OUTCOMES, SESSION_STATES, TASK_STATES } from '@gridloom/proto';
import type { SessionStatus, TaskStatus } from '@gridloom/views';

const time = z.iso.datetime().nullable();
const labels = z.record(z.string(), z.string());
const text = z.string().nullable();

export const sessionStatus = z.object({
  id: z.string(),
  name: text,
  owner: z.string(),
  pool: z.string(),
  state: z.enum([...new Set(Object.values(SESSION_STATES))]),
  priority: z.int(),
  counts: z.object({
    total: z.int(),
    waiting: z.int(),
    running: z.int(),
    succeeded: z.int(),
    failed: z.int(),
    cancelled: z.int(),
    skipped: z.int(),
  }),
  closed: z.boolean(),
  createdAt: time,
  endedAt: time,
  error: text,
  warning: text,
  libraries: z.array(z.string()),
  blocked: text,
  labels,
}) satisfies z.ZodType<SessionStatus>;

export const taskStatus = z.object({
  index: z.int(),
  name: text,
  state: z.enum([...new Set(Object.values(TASK_STATES))]),
  exitCode: z.int().nullable(),
  progress: z.number().nullable(),
  error: text,
  command: z.union([z.string(), z.array(z.string())]).nullable(),
  barrier: z.boolean(),
  after: z.array(z.object({ first: z.int(), last: z.int() })),
  path: z.array(z.string()),
  labels,
  attempts: z.array(
    z.object({
      number: z.int(),
      engine: z.string(),
      outcome: z.enum(Object.values(OUTCOMES)),
      startedAt: time,
      endedAt: time,
      exitCode: z.int().nullable(),
      error: text,
      cpuMs: z.number().nullable(),
      peakMemoryBytes: z.int().nullable(),
    }),
  ),
}) satisfies z.ZodType<TaskStatus>;

export const explanation = z.object({
  summary: z.string(),
  reasons: z.array(z.object({ kind: z.string(), engines: z.int(), text: z.string() })),
});
