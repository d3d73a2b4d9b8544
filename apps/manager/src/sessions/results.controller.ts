import { pipeline } from 'node:stream/promises';
import { Controller, Get, Inject, Param, Query, Res } from '@nestjs/common';
import { ApiProduces, ApiTags } from '@nestjs/swagger';
import type { Response } from 'express';
import { z } from 'zod';
import { Control, type OpenValue, type Principal } from '@gridloom/control';
import { selectTasks, strict } from '@gridloom/formats';
import { blobOf, type Result, TASK_STATES } from '@gridloom/proto';
import { showValue } from '@gridloom/task';
import type { OutputFile } from '@gridloom/views';
import { Caller } from '../http/rest.ts';
import { Documented, page, type Page, pageOf, pageQuery, type PageQuery, pageShape } from '../http/routes.ts';

const MEDIA_TYPES = { json: 'application/json', cbor: 'application/cbor', raw: 'application/octet-stream' };

const resultItem = z.object({
  index: z.int(),
  sequence: z.int(),
  state: z.enum([...new Set(Object.values(TASK_STATES))]),
  exitCode: z.int().nullable(),
  error: z.string().nullable(),
  value: z.unknown().optional().describe('As "gridloom results" shows it. It is left out if it is over 1 MiB.'),
  valueTooLarge: z.literal(true).optional().describe("Set if the value is left out; the task's own route has it."),
});
const resultPage = z.object({
  items: z.array(resultItem),
  nextCursor: z.string().nullable(),
  cursor: z.string().describe('Where this page ends, even if it is the last. Later results are found from here.'),
});
const outputFile = z.object({
  task: z.int(),
  path: z.string(),
  bytes: z.int(),
  hash: z.string(),
  executable: z.boolean(),
}) satisfies z.ZodType<OutputFile>;
const filesQuery = strict({
  ...pageShape,
  task: z.string().min(1).optional().describe('Only those of the task with this index, or of those with this name.'),
});

function itemOf({ index, sequence, state, exitCode, error, value }: Result): z.output<typeof resultItem> {
  const shown = blobOf(value) === undefined ? { value: showValue(value) } : { valueTooLarge: true as const };
  return { index, sequence, state: TASK_STATES[state], exitCode: exitCode ?? null, error: error || null, ...shown };
}

/** A task has written these bytes, so no browser may take them for a page of this origin. */
async function send(response: Response, { bytes, chunks, encoding }: OpenValue, name?: string): Promise<void> {
  const pieces = (async function* () {
    yield* chunks;
  })();
  // Until the first piece has come, a store that fails can still be answered with a problem.
  const first = await pieces.next();
  if (name !== undefined) response.attachment(name);
  response.set({
    'content-type': MEDIA_TYPES[encoding],
    'content-length': String(bytes),
    'content-security-policy': 'sandbox',
    'x-content-type-options': 'nosniff',
  });
  if (!first.done) response.write(first.value);
  // A failure now closes the connection short of the length, by which the client knows.
  await pipeline(pieces, response).catch(() => undefined);
}

@ApiTags('sessions')
@Controller('sessions/:id')
export class ResultsController {
  constructor(@Inject(Control) private readonly control: Control) {}

  @Get('results')
  @Documented('readers', 'List results with their values, in the order in which they came', resultPage)
  async results(
    @Caller() caller: Principal,
    @Param('id') id: string,
    @Query({ schema: pageQuery }) query: PageQuery,
  ): Promise<z.output<typeof resultPage>> {
    const { results, cursor, more } = await this.control.results.list(caller, id, query);
    return { ...page(results.map(itemOf), more ? cursor : ''), cursor };
  }

  @Get('results/:task')
  @Documented('readers', "Download a task's value, of any size", undefined, 200)
  @ApiProduces(...Object.values(MEDIA_TYPES))
  async value(
    @Caller() caller: Principal,
    @Param('id') id: string,
    @Param('task') task: string,
    @Res() response: Response,
  ): Promise<void> {
    await send(response, await this.control.results.openValue(caller, id, selectTasks(task)));
  }

  @Get('files')
  @Documented('readers', 'List the files that commands have given, by task and path', pageOf(outputFile))
  async files(
    @Caller() caller: Principal,
    @Param('id') id: string,
    @Query({ schema: filesQuery }) { task, ...query }: z.output<typeof filesQuery>,
  ): Promise<Page<OutputFile>> {
    const selector = task === undefined ? undefined : selectTasks(task);
    const { items, nextCursor } = await this.control.files.listFiles(caller, id, selector, query);
    return page(items, nextCursor);
  }

  @Get('files/:task/*path')
  @Documented('readers', 'Download a file that a command has given', undefined, 200)
  @ApiProduces(MEDIA_TYPES.raw)
  async file(
    @Caller() caller: Principal,
    @Param('id') id: string,
    @Param('task') task: string,
    @Param('path') names: string[],
    @Res() response: Response,
  ): Promise<void> {
    const blob = await this.control.files.openOutput(caller, id, selectTasks(task), names.join('/'));
    await send(response, { ...blob, encoding: 'raw' }, names.at(-1));
  }
}
