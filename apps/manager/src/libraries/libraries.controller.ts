import { Controller, Delete, Get, Inject, Param, Query } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { z } from 'zod';
import { Control, type Principal } from '@gridloom/control';
import { type LibraryStatus, libraryView } from '@gridloom/views';
import { Caller } from '../http/rest.ts';
import { Documented, page, type Page, pageOf, pageQuery, type PageQuery } from '../http/routes.ts';

const libraryStatus = z.object({
  name: z.string(),
  version: z.string(),
  hash: z.string(),
  dependencies: z.array(z.string()),
  main: z.string().nullable(),
  bytes: z.int(),
  owner: z.string(),
  createdAt: z.iso.datetime().nullable(),
}) satisfies z.ZodType<LibraryStatus>;

@ApiTags('libraries')
@Controller('libraries')
export class LibrariesController {
  constructor(@Inject(Control) private readonly control: Control) {}

  @Get()
  @Documented('readers', 'List libraries by name', pageOf(libraryStatus))
  async list(@Query({ schema: pageQuery }) query: PageQuery): Promise<Page<LibraryStatus>> {
    const { libraries, nextCursor } = await this.control.libraries.list(query);
    return page(libraries.map(libraryView), nextCursor);
  }

  @Delete(':name/:version')
  @Documented('submitters', 'Remove a version of a library')
  remove(@Caller() caller: Principal, @Param('name') name: string, @Param('version') version: string): Promise<void> {
    return this.control.libraries.remove(caller, { name, version });
  }
}
