import { Controller, Get, Inject, Param, Query } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { z } from 'zod';
import { Control, type Principal } from '@gridloom/control';
import { selectTasks, strict } from '@gridloom/formats';
import { OUTCOMES } from '@gridloom/proto';
import { type Activity, type FailureGroup, type LogPiece, logView } from '@gridloom/views';
import { Caller } from '../http/rest.ts';
import { Documented, page, type Page, pageOf } from '../http/routes.ts';

const time = z.iso.datetime();
const activity = z.object({
  now: time,
  attempts: z.array(
    z.object({
      index: z.int(),
      number: z.int(),
      engine: z.string(),
      outcome: z.enum([...new Set(Object.values(OUTCOMES))]),
      startedAt: time,
      endedAt: time.nullable(),
    }),
  ),
  meanMs: z.number().nullable(),
  limits: z.array(z.object({ name: z.string(), ms: z.number() })),
}) satisfies z.ZodType<Activity>;
const failureGroup = z.object({
  message: z.string(),
  count: z.int(),
  tasks: z.array(z.int()),
}) satisfies z.ZodType<FailureGroup>;
const logPiece = z.object({
  attempt: z.int(),
  stream: z.enum(['stdout', 'stderr']),
  base64: z.string().optional(),
  text: z.string(),
}) satisfies z.ZodType<LogPiece>;
const logPage = z.object({
  items: z.array(logPiece),
  nextCursor: z.string().nullable(),
  cursor: z
    .string()
    .describe('Where this page ends, even if it is the last. Output that comes later is found from here.'),
});
const logQuery = strict({
  task: z.string().min(1).describe("A task's index or name."),
  cursor: z.string().default(''),
});

@ApiTags('sessions')
@Controller('sessions/:id')
export class ActivityController {
  constructor(@Inject(Control) private readonly control: Control) {}

  @Get('activity')
  @Documented('readers', 'Read the attempts that are running, and those of the last 400 tasks to end', activity)
  activity(@Caller() caller: Principal, @Param('id') id: string): Promise<Activity> {
    return this.control.activity.read(caller, id);
  }

  @Get('failures')
  @Documented('readers', 'Group the first 20,000 failures by their messages', pageOf(failureGroup))
  async failures(@Caller() caller: Principal, @Param('id') id: string): Promise<Page<FailureGroup>> {
    return page(await this.control.activity.failures(caller, id));
  }

  @Get('logs')
  @Documented('readers', "Read a task's output", logPage)
  async logs(
    @Caller() caller: Principal,
    @Param('id') sessionId: string,
    @Query({ schema: logQuery }) { task, ...query }: z.output<typeof logQuery>,
  ): Promise<z.output<typeof logPage>> {
    const index = await this.control.tasks.indexOf(caller, sessionId, selectTasks(task));
    const { chunks, cursor, more } = await this.control.tasks.logs(caller, {
      ...query,
      sessionId,
      firstIndex: index,
      lastIndex: index,
      finalOnly: false,
    });
    return { ...page(chunks.map(logView), more ? cursor : ''), cursor };
  }
}
