import { Body, Controller, Get, Inject, Param, Patch } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { z } from 'zod';
import { Control, type Principal } from '@gridloom/control';
import { poolSettings } from '@gridloom/formats';
import { poolView } from '@gridloom/views';
import { Caller } from '../http/rest.ts';
import { Documented, page, type Page, pageOf } from '../http/routes.ts';

const pool = poolSettings.extend({ name: z.string(), scheduler: z.string().nullable() });
const poolPatch = z
  .looseObject({})
  .describe("A JSON merge patch of the pool's settings: objects merge, and null restores a default.");

@ApiTags('pools')
@Controller('pools')
export class PoolsController {
  constructor(@Inject(Control) private readonly control: Control) {}

  @Get()
  @Documented('readers', 'List pools with their settings', pageOf(pool))
  async list(): Promise<Page<object>> {
    return page((await this.control.pools.list()).map(poolView));
  }

  @Get(':name')
  @Documented('readers', "Read a pool's settings", pool)
  async get(@Param('name') name: string): Promise<object> {
    return poolView(await this.control.pools.get(name));
  }

  @Patch(':name')
  @Documented('admins', "Change a pool's settings, and create the pool if need be", pool)
  async update(
    @Caller() caller: Principal,
    @Param('name') name: string,
    @Body({ schema: poolPatch }) patch: Record<string, unknown>,
  ): Promise<object> {
    return poolView(await this.control.pools.update(caller, name, patch));
  }
}
