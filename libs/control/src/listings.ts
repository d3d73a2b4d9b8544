import { checkEngineName } from '@gridloom/admission';
import { GridloomError } from '@gridloom/errors';
import type { ListBlacklistsRequest, ListBlacklistsResponse, SetBlacklistedRequest } from '@gridloom/proto';
import * as store from '@gridloom/store';
import { cutPage, badCursor, numberCursor, pageSize } from './paging.ts';
import type { Audit } from './audit.ts';
import { ownerInView, type Principal } from './principal.ts';
import type { Schedulers } from './schedulers.ts';
import type { SessionDirectory } from './session-directory.ts';

function listingCursor(cursor: string): store.ListingsPage['after'] {
  if (cursor === '') return undefined;
  const [key = '', engine = ''] = cursor.split('/');
  const sessionKey = numberCursor(key);
  if (sessionKey === undefined || cursor.includes('\0')) throw badCursor();
  return { sessionKey, engine };
}

/** Black- and greylists. Only a pool's scheduler writes them, so a change by hand cannot race with a failure. */
export class ListingControl {
  constructor(
    private readonly db: store.Database,
    private readonly directory: SessionDirectory,
    private readonly schedulers: Schedulers,
    private readonly audit: Audit,
  ) {}

  async list(
    caller: Principal,
    { sessionId, grey, limit, cursor }: ListBlacklistsRequest,
  ): Promise<ListBlacklistsResponse> {
    const sessionKey = sessionId === '' ? undefined : (await this.directory.identify(caller, sessionId)).key;
    const size = pageSize(limit);
    const list = grey ? 'grey' : 'black';
    const found = await store.listListings(this.db, {
      list,
      sessionKey,
      owner: ownerInView(caller),
      after: listingCursor(cursor),
      limit: size + 1,
    });
    const { items, nextCursor } = cutPage(found, size, (last) => `${last.sessionKey}/${last.engine}`);
    return { listings: items, nextCursor };
  }

  async setBlacklisted(caller: Principal, { sessionId, engine, blacklisted }: SetBlacklistedRequest): Promise<void> {
    checkEngineName(engine);
    const { identity, session } = await this.directory.read(caller, sessionId);
    if (blacklisted && session.endedAt) throw new GridloomError('conflict', `session ${sessionId} has ended`);
    await this.audit.record(caller, blacklisted ? 'blacklist.add' : 'blacklist.remove', sessionId, { engine });
    await this.schedulers.ask(identity.pool, {
      kind: 'set-blacklisted',
      sessionKey: identity.key,
      engine,
      blacklisted,
    });
  }

  async clearBlacklists(caller: Principal, engine: string): Promise<void> {
    checkEngineName(engine);
    const known = (await store.readEngines(this.db, [engine])).map(({ pool }) => pool);
    const pools = new Set([...known, ...(await store.poolsListing(this.db, engine))]);
    if (pools.size === 0) throw new GridloomError('not-found', `there is no engine "${engine}", and no list has it`);
    await this.audit.record(caller, 'blacklist.clear', engine);
    await Promise.all([...pools].map((pool) => this.schedulers.ask(pool, { kind: 'clear-engine', engine })));
  }
}
