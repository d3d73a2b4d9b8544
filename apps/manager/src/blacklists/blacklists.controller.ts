import { Controller, Delete, Get, Inject, Param, Put, Query } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { z } from 'zod';
import { Control, type Principal } from '@gridloom/control';
import { listingView } from '@gridloom/views';
import { Caller } from '../http/rest.ts';
import { Documented, page, type Page, pageOf, pageQuery, type PageQuery } from '../http/routes.ts';

const listing = z.object({ engine: z.string(), failures: z.int() });
const listingWithSession = listing.extend({ session: z.string() });

type Listing = z.output<typeof listing>;

@ApiTags('blacklists')
@Controller()
export class BlacklistsController {
  constructor(@Inject(Control) private readonly control: Control) {}

  @Get('sessions/:id/blacklist')
  @Documented('readers', "List a session's blacklist", pageOf(listing))
  blacklist(
    @Caller() caller: Principal,
    @Param('id') id: string,
    @Query({ schema: pageQuery }) query: PageQuery,
  ): Promise<Page<Listing>> {
    return this.listOf(caller, id, false, query);
  }

  @Get('sessions/:id/greylist')
  @Documented('readers', "List a session's greylist", pageOf(listing))
  greylist(
    @Caller() caller: Principal,
    @Param('id') id: string,
    @Query({ schema: pageQuery }) query: PageQuery,
  ): Promise<Page<Listing>> {
    return this.listOf(caller, id, true, query);
  }

  @Put('sessions/:id/blacklist/:engine')
  @Documented('submitters', "Put an engine on a session's blacklist")
  add(@Caller() caller: Principal, @Param('id') sessionId: string, @Param('engine') engine: string): Promise<void> {
    return this.control.listings.setBlacklisted(caller, { sessionId, engine, blacklisted: true });
  }

  @Delete('sessions/:id/blacklist/:engine')
  @Documented('submitters', "Take an engine off a session's black- and greylist")
  remove(@Caller() caller: Principal, @Param('id') sessionId: string, @Param('engine') engine: string): Promise<void> {
    return this.control.listings.setBlacklisted(caller, { sessionId, engine, blacklisted: false });
  }

  @Get('blacklists')
  @Documented('readers', 'List the blacklists of all sessions', pageOf(listingWithSession))
  async all(
    @Caller() caller: Principal,
    @Query({ schema: pageQuery }) query: PageQuery,
  ): Promise<Page<z.output<typeof listingWithSession>>> {
    const { listings, nextCursor } = await this.control.listings.list(caller, { ...query, sessionId: '', grey: false });
    return page(listings.map(listingView), nextCursor);
  }

  @Delete('engines/:name/blacklists')
  @Documented('admins', 'Take an engine off every black- and greylist, and out of quarantine')
  clear(@Caller() caller: Principal, @Param('name') name: string): Promise<void> {
    return this.control.listings.clearBlacklists(caller, name);
  }

  private async listOf(caller: Principal, sessionId: string, grey: boolean, query: PageQuery): Promise<Page<Listing>> {
    const { listings, nextCursor } = await this.control.listings.list(caller, { ...query, sessionId, grey });
    return page(
      listings.map(({ engine, failures }) => ({ engine, failures })),
      nextCursor,
    );
  }
}
