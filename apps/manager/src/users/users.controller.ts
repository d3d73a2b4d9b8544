import { Body, Controller, Get, Inject, Param, Patch } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { z } from 'zod';
import { Control, type Principal } from '@gridloom/control';
import { parseSize, SCHEMES, size, strict } from '@gridloom/formats';
import type { User } from '@gridloom/proto';
import { Caller } from '../http/rest.ts';
import { Documented } from '../http/routes.ts';

const settings = { scheme: z.enum(SCHEMES), schemeLocked: z.boolean() };
const user = z.object({
  name: z.string(),
  ...settings,
  quotaBytes: z.int().optional(),
  storedBytes: z.int().optional(),
});
const quota = size
  .refine((text) => parseSize(text) > 0, 'must be more than zero')
  .nullable()
  .describe('How much they may store; null lifts the limit.');
const userPatch = strict({ ...settings, quota }).partial();

@ApiTags('users')
@Controller('users')
export class UsersController {
  constructor(@Inject(Control) private readonly control: Control) {}

  @Get(':name')
  @Documented('readers', "Read a user's dispatch scheme and storage quota", user)
  get(@Caller() caller: Principal, @Param('name') name: string): Promise<User> {
    return this.control.users.get(caller, name);
  }

  @Patch(':name')
  @Documented('submitters', "Set or lock a user's dispatch scheme, or as an admin set their quota", user)
  update(
    @Caller() caller: Principal,
    @Param('name') name: string,
    @Body({ schema: userPatch }) { quota, ...patch }: z.output<typeof userPatch>,
  ): Promise<User> {
    const quotaBytes = quota === undefined ? undefined : parseSize(quota ?? '0KiB');
    return this.control.users.update(caller, { name, ...patch, quotaBytes });
  }
}
