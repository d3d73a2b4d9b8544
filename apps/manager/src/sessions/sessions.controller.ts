import { Body, Controller, Delete, Get, Inject, Param, Patch, Post, Query } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { z } from 'zod';
import { Control, type Principal } from '@gridloom/control';
import { invalid } from '@gridloom/errors';
import { priority, selectTasks, type SessionFile, sessionFile, sessionWorkload, strict } from '@gridloom/formats';
import type { ExplainResponse, SkipTasksRequest } from '@gridloom/proto';
import { type SessionStatus, sessionView, type TaskStatus, taskView } from '@gridloom/views';
import { Caller } from '../http/rest.ts';
import { Documented, flag, page, type Page, pageOf, pageShape } from '../http/routes.ts';
import { explanation, sessionStatus, taskStatus } from './schemas.ts';

const sessionPatch = strict({
  priority: priority.optional(),
  state: z.enum(['paused', 'running', 'cancelled']).optional().describe('Pauses, resumes or cancels it.'),
  paused: z.boolean().optional().describe('The same as a state of paused or running.'),
});
const listQuery = strict({
  ...pageShape,
  active: flag.describe('Only those that have not ended, or did within the last minute.'),
});
const tasksQuery = strict({
  ...pageShape,
  task: z.string().min(1).optional().describe('Only the task with this index, or those with this name.'),
});
const taskQuery = strict({ task: z.string().min(1).optional().describe("A task's index or name.") });
const taskChoice = strict({
  task: z
    .union([z.string().min(1), z.int().min(0)])
    .optional()
    .describe("A task's index or name. Without it, all."),
}).prefault({});
type TaskChoice = z.output<typeof taskChoice>;

function picking(sessionId: string, { task }: TaskChoice): SkipTasksRequest {
  return { sessionId, tasks: task === undefined ? undefined : selectTasks(task) };
}

@ApiTags('sessions')
@Controller('sessions')
export class SessionsController {
  constructor(@Inject(Control) private readonly control: Control) {}

  @Get()
  @Documented('readers', 'List sessions, newest first', pageOf(sessionStatus))
  async list(
    @Caller() caller: Principal,
    @Query({ schema: listQuery }) query: z.output<typeof listQuery>,
  ): Promise<Page<SessionStatus>> {
    const { sessions, nextCursor } = await this.control.sessions.list(caller, query);
    return page(sessions.map(sessionView), nextCursor);
  }

  @Post()
  @Documented('submitters', 'Submit a session file, whole or not at all', sessionStatus, 201)
  async submit(@Caller() caller: Principal, @Body({ schema: sessionFile }) file: SessionFile): Promise<SessionStatus> {
    return sessionView(await this.control.sessions.submitWhole(caller, sessionWorkload(file, '')));
  }

  @Get(':id')
  @Documented('readers', "Read a session's state and counts", sessionStatus)
  async get(@Caller() caller: Principal, @Param('id') id: string): Promise<SessionStatus> {
    return sessionView(await this.control.sessions.get(caller, id));
  }

  @Patch(':id')
  @Documented('submitters', 'Pause, resume or cancel a session, or change its priority', sessionStatus)
  async update(
    @Caller() caller: Principal,
    @Param('id') id: string,
    @Body({ schema: sessionPatch }) patch: z.output<typeof sessionPatch>,
  ): Promise<SessionStatus> {
    const { state, priority } = patch;
    if (state !== undefined && patch.paused !== undefined) throw invalid('give state or paused, not both');
    if (state === 'cancelled') {
      if (priority !== undefined) throw invalid('priority: a cancelled session has no use for one');
      return sessionView(await this.control.sessions.cancel(caller, id));
    }
    const paused = state === undefined ? patch.paused : state === 'paused';
    return sessionView(await this.control.sessions.update(caller, { sessionId: id, priority, paused }));
  }

  @Delete(':id')
  @Documented('submitters', 'Cancel a session if need be, and delete it with its results and output')
  delete(@Caller() caller: Principal, @Param('id') id: string): Promise<void> {
    return this.control.sessions.delete(caller, id);
  }

  @Get(':id/tasks')
  @Documented('readers', "List a session's tasks by index", pageOf(taskStatus))
  async tasks(
    @Caller() caller: Principal,
    @Param('id') id: string,
    @Query({ schema: tasksQuery }) { task, ...query }: z.output<typeof tasksQuery>,
  ): Promise<Page<TaskStatus>> {
    const { tasks, nextCursor } = await this.control.tasks.list(caller, {
      ...query,
      ...picking(id, { task }),
      indexes: [],
      withValues: false,
    });
    return page(tasks.map(taskView), nextCursor);
  }

  @Post(':id/cancel')
  @Documented('submitters', 'Cancel a task, or the whole session', sessionStatus)
  async cancel(
    @Caller() caller: Principal,
    @Param('id') id: string,
    @Body({ schema: taskChoice }) choice: TaskChoice,
  ): Promise<SessionStatus> {
    if (choice.task === undefined) return sessionView(await this.control.sessions.cancel(caller, id));
    await this.control.tasks.cancel(caller, picking(id, choice));
    return this.get(caller, id);
  }

  @Post(':id/migrate')
  @Documented('submitters', 'Move running tasks to other engines, from their checkpoints', z.object({ count: z.int() }))
  migrate(
    @Caller() caller: Principal,
    @Param('id') id: string,
    @Body({ schema: taskChoice }) choice: TaskChoice,
  ): Promise<{ count: number }> {
    return this.control.tasks.migrate(caller, picking(id, choice));
  }

  @Post(':id/retry')
  @Documented('submitters', 'Run a task again, or all that have failed', sessionStatus)
  async retry(
    @Caller() caller: Principal,
    @Param('id') id: string,
    @Body({ schema: taskChoice }) choice: TaskChoice,
  ): Promise<SessionStatus> {
    return sessionView(await this.control.reruns.retry(caller, picking(id, choice)));
  }

  @Post(':id/skip')
  @Documented('submitters', 'Go on without a task', sessionStatus)
  async skip(
    @Caller() caller: Principal,
    @Param('id') id: string,
    @Body({ schema: taskChoice }) choice: TaskChoice,
  ): Promise<SessionStatus> {
    return sessionView(await this.control.reruns.skip(caller, picking(id, choice)));
  }

  @Get(':id/explain')
  @Documented('readers', 'Say why a session or a task waits, or why a task ran where it did', explanation)
  explain(
    @Caller() caller: Principal,
    @Param('id') id: string,
    @Query({ schema: taskQuery }) { task }: z.output<typeof taskQuery>,
  ): Promise<ExplainResponse> {
    return this.control.explanations.explain(caller, {
      sessionId: id,
      task: task === undefined ? undefined : selectTasks(task),
    });
  }
}
