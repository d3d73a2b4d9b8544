import { Controller, Delete, Get, Inject, Param, Put, Query } from '@nestjs/common';
import { ApiTags } from '@nestjs/swagger';
import { z } from 'zod';
import { Control } from '@gridloom/control';
import { Documented, page, type Page, pageOf, pageQuery, type PageQuery } from '../http/routes.ts';
import { listingView } from '@gridloom/proto';

const listing = z.object({ engine: z.string(), failures: z.int() });
const listingWithSession = listing.extend({ session: z.string() });

type Listing = z.output<typeof listing>;

@ApiTags('blacklists')
@Controller()
export class BlacklistsController {
  constructor(@Inject(Control) private readonly control: Control) {}

  @Get('sessions/:id/blacklist')
  @Documented("List a session's blacklist", pageOf(listing))
  blacklist(@Param('id') id: string, @Query({ schema: pageQuery }) query: PageQuery): Promise<Page<Listing>> {
    return this.listOf(id, false, query);
  }

  @Get('sessions/:id/greylist')
  @Documented("List a session's greylist", pageOf(listing))
  greylist(@Param('id') id: string, @Query({ schema: pageQuery }) query: PageQuery): Promise<Page<Listing>> {
    return this.listOf(id, true, query);
  }

  @Put('sessions/:id/blacklist/:engine')
  @Documented("Put an engine on a session's blacklist")
  add(@Param('id') sessionId: string, @Param('engine') engine: string): Promise<void> {
    return this.control.listings.setBlacklisted({ sessionId, engine, blacklisted: true });
  }

  @Delete('sessions/:id/blacklist/:engine')
  @Documented("Take an engine off a session's black- and greylist")
  remove(@Param('id') sessionId: string, @Param('engine') engine: string): Promise<void> {
    return this.control.listings.setBlacklisted({ sessionId, engine, blacklisted: false });
  }

  @Get('blacklists')
  @Documented('List the blacklists of all sessions', pageOf(listingWithSession))
  async all(@Query({ schema: pageQuery }) query: PageQuery): Promise<Page<z.output<typeof listingWithSession>>> {
    const { listings, nextCursor } = await this.control.listings.list({ ...query, sessionId: '', grey: false });
    return page(listings.map(listingView), nextCursor);
  }

  @Delete('engines/:name/blacklists')
  @Documented('Take an engine off every black- and greylist, and out of quarantine')
  clear(@Param('name') name: string): Promise<void> {
    return this.control.listings.clearEngine(name);
  }

  private async listOf(sessionId: string, grey: boolean, query: PageQuery): Promise<Page<Listing>> {
    const { listings, nextCursor } = await this.control.listings.list({ ...query, sessionId, grey });
    return page(
      listings.map(({ engine, failures }) => ({ engine, failures })),
      nextCursor,
    );
  }
}
