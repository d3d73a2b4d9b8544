import { Body, Controller, Get, Inject, Param, Patch, Query, Req } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import type { Request } from 'express';
import { z } from 'zod';
import { Control, type Principal } from '@gridloom/control';
import { identifier, plainValue, strict } from '@gridloom/formats';
import { encodeProperties, ENGINE_STATES } from '@gridloom/proto';
import { Database, type LiveBroker, liveBrokers } from '@gridloom/store';
import { type EngineStatus, engineView } from '@gridloom/views';
import { Caller } from '../http/rest.ts';
import { Documented, flag, page, type Page, pageOf, pageShape } from '../http/routes.ts';
import { BrokerAddresses } from './broker-addresses.ts';

const engineStatus = z.object({
  name: z.string(),
  pool: z.string(),
  state: z.enum([...new Set(Object.values(ENGINE_STATES))]),
  slots: z.int(),
  running: z.int(),
  properties: z.record(z.string(), plainValue),
  tier: z.string().nullable(),
  broker: z.string(),
  changedAt: z.iso.datetime().nullable(),
}) satisfies z.ZodType<EngineStatus>;

const listQuery = strict({ ...pageShape, all: flag.describe('Whether to list offline engines too.') });
const now = z.boolean().default(false).describe('With drain: move the tasks that have no checkpoint too.');
const groupPatch = strict({ drain: z.boolean().describe('True to drain it, and false to undo that.'), now });
const enginePatch = strict({
  properties: z.record(identifier, plainValue.nullable()).default({}).describe('Custom properties; null removes one.'),
  drain: z.boolean().optional().describe('True to give it nothing new, and false to undo that.'),
  now,
});

@ApiTags('engines')
@Controller()
export class EnginesController {
  constructor(
    @Inject(Control) private readonly control: Control,
    @Inject(Database) private readonly db: Database,
    @Inject(BrokerAddresses) private readonly addresses: BrokerAddresses,
  ) {}

  @Get('engines')
  @Documented('readers', 'List engines by name', pageOf(engineStatus))
  async list(@Query({ schema: listQuery }) query: z.output<typeof listQuery>): Promise<Page<EngineStatus>> {
    const { engines, nextCursor } = await this.control.engines.list(query);
    return page(engines.map(engineView), nextCursor);
  }

  @Get('engines/:name')
  @Documented('readers', 'Read an engine', engineStatus)
  async get(@Param('name') name: string): Promise<EngineStatus> {
    return engineView(await this.control.engines.get(name));
  }

  @Patch('engines/:name')
  @Documented('admins', "Set an engine's custom properties, or drain it", engineStatus)
  async update(
    @Caller() caller: Principal,
    @Param('name') name: string,
    @Body({ schema: enginePatch }) patch: z.output<typeof enginePatch>,
  ): Promise<EngineStatus> {
    return engineView(
      await this.control.engines.update(caller, {
        name,
        properties: encodeProperties(patch.properties),
        drain: patch.drain,
        now: patch.now,
      }),
    );
  }

  @Patch('groups/:name')
  @Documented('admins', 'Drain every engine of a group')
  updateGroup(
    @Caller() caller: Principal,
    @Param('name') name: string,
    @Body({ schema: groupPatch }) patch: z.output<typeof groupPatch>,
  ): Promise<void> {
    return this.control.engines.updateGroup(caller, { name, ...patch });
  }

  @Get('brokers')
  @Documented(
    'all',
    'List the running brokers, least loaded first',
    pageOf(z.object({ address: z.string(), engines: z.int() })),
  )
  async brokers(@Req() { headers }: Request): Promise<Page<LiveBroker>> {
    const live = await liveBrokers(this.db);
    const own = live.map(({ address }) => address);
    const addresses = this.addresses.seenFrom(headers.host ?? '', 'x-forwarded-for' in headers, own);
    return page(live.map((broker, at) => ({ ...broker, address: addresses[at] ?? broker.address })));
  }
}
