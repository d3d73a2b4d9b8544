import { Body, Controller, Delete, Get, Inject, Param, Post, Query } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { z } from 'zod';
import { Control, type Principal, ROLES } from '@gridloom/control';
import { parseDuration, positiveDuration, strict } from '@gridloom/formats';
import { toDuration, type Token } from '@gridloom/proto';
import { auditView, tokenView } from '@gridloom/views';
import { Caller } from '../http/rest.ts';
import { Documented, page, type Page, pageOf, pageQuery, type PageQuery } from '../http/routes.ts';

const time = z.iso.datetime().nullable();
const token = z.object({
  id: z.string(),
  name: z.string(),
  role: z.enum(ROLES),
  pools: z.array(z.string()).nullable(),
  createdAt: time,
  expiresAt: time,
  revokedAt: time,
});
const newToken = strict({
  name: z.string(),
  role: z.enum(ROLES).default('user'),
  pools: z.array(z.string()).min(1).optional().describe('For a user or an engine: the only pools that it may use.'),
  expiresIn: positiveDuration.optional(),
});
const webhook = strict({ url: z.string() });
const auditEntry = z.object({
  at: time,
  actor: z.string(),
  action: z.string(),
  target: z.string(),
  detail: z.unknown(),
});

@ApiTags('access')
@Controller()
export class AccessController {
  constructor(@Inject(Control) private readonly control: Control) {}

  @Get('me')
  @Documented('all', 'Say whose the token is', z.object({ name: z.string(), role: z.enum(ROLES) }))
  me(@Caller() { name, role }: Principal): Principal {
    return { name, role };
  }

  @Get('tokens')
  @Documented('admins', 'List tokens, without their secrets', pageOf(token))
  async tokens(@Query({ schema: pageQuery }) query: PageQuery): Promise<Page<object>> {
    const { tokens, nextCursor } = await this.control.tokens.list(query);
    return page(tokens.map(tokenView), nextCursor);
  }

  @Post('tokens')
  @Documented('admins', 'Make a token, whose secret is shown this once', token.extend({ token: z.string() }), 201)
  async createToken(
    @Caller() caller: Principal,
    @Body({ schema: newToken }) { expiresIn, pools = [], ...body }: z.output<typeof newToken>,
  ): Promise<object> {
    const life = expiresIn === undefined ? undefined : toDuration(parseDuration(expiresIn));
    const created = await this.control.tokens.create(caller, { ...body, pools, expiresIn: life, signIn: false });
    return { ...tokenView(created.token as Token), token: created.secret };
  }

  @Delete('tokens/:id')
  @Documented('admins', 'Revoke a token, and end its streams')
  revokeToken(@Caller() caller: Principal, @Param('id') id: string): Promise<void> {
    return this.control.tokens.revoke(caller, id);
  }

  @Get('webhooks')
  @Documented('admins', 'List the URLs at or below which sessions may name webhooks', pageOf(webhook))
  async webhooks(): Promise<Page<object>> {
    return page((await this.control.webhooks.list()).map((url) => ({ url })));
  }

  @Post('webhooks')
  @Documented('admins', 'Allow a URL, under a new signing secret', webhook.extend({ secret: z.string() }), 201)
  allowWebhook(
    @Caller() caller: Principal,
    @Body({ schema: webhook }) { url }: z.output<typeof webhook>,
  ): Promise<object> {
    return this.control.webhooks.allow(caller, url);
  }

  @Delete('webhooks')
  @Documented('admins', 'Stop calls to a URL')
  removeWebhook(
    @Caller() caller: Principal,
    @Query({ schema: webhook }) { url }: z.output<typeof webhook>,
  ): Promise<void> {
    return this.control.webhooks.remove(caller, url);
  }

  @Get('audit')
  @Documented('admins', 'List admin actions, newest first', pageOf(auditEntry))
  async audit(@Query({ schema: pageQuery }) query: PageQuery): Promise<Page<object>> {
    const { entries, nextCursor } = await this.control.audit.list(query);
    return page(entries.map(auditView), nextCursor);
  }
}
