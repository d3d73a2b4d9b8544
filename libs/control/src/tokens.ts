import { setTimeout as sleep } from 'node:timers/promises';
import { checkPoolName, checkRange, checkText } from '@gridloom/admission';
import { GridloomError, invalid } from '@gridloom/errors';
import type { CreateTokenRequest, CreateTokenResponse, ListTokensRequest, ListTokensResponse } from '@gridloom/proto';
import { durationMs } from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { Audit } from './audit.ts';
import { cutPage, pageSize } from './paging.ts';
import { isRole, mayBeTied, type Principal, ROLES } from './principal.ts';

/** How often each service checks that the tokens in use are still valid. */
export const TOKEN_RECHECK_MS = 500;
const SIGN_IN_MS = { code: 3_600_000, token: 12 * 3_600_000 };
const CENTURY_MS = 3.2e12;

export class TokenControl {
  constructor(
    private readonly db: store.Database,
    private readonly audit: Audit,
  ) {}

  async create(caller: Principal, request: CreateTokenRequest): Promise<CreateTokenResponse> {
    const { name, role, expiresIn, signIn, pools } = request;
    if (!/^[^\s\p{C}]{1,256}$/u.test(name)) throw invalid('name: must be 1 to 256 characters, with no space');
    if (!isRole(role)) throw invalid(`role: must be one of ${ROLES.join(', ')}`);
    const lifeMs = expiresIn && durationMs(expiresIn);
    checkRange(lifeMs, 'expiresIn, in ms', 1, CENTURY_MS);
    if (signIn && (expiresIn ?? role === 'engine'))
      throw invalid('signIn: it takes no expiresIn, and is not for engines');
    if (pools.length > 0 && (signIn || !mayBeTied(role)))
      throw invalid('pools: only a token of a user or an engine takes them');
    checkRange(pools.length, 'pools, their number', 0, 100);
    for (const pool of pools) checkPoolName(pool);
    await this.audit.record(caller, signIn ? 'token.sign-in-link' : 'token.create', name, {
      role,
      lifeMs,
      ...(pools.length > 0 && { pools }),
    });
    return signIn
      ? store.createSignInCode(this.db, name, role, SIGN_IN_MS.code)
      : store.createToken(this.db, name, role, lifeMs, pools);
  }

  async signIn(code: string): Promise<string> {
    const secret = await store.redeemSignInCode(this.db, code, SIGN_IN_MS.token);
    if (secret === undefined)
      throw new GridloomError(
        'unauthenticated',
        'this link has been used or has expired; "gridloom dashboard" makes another',
      );
    return secret;
  }

  async list({ limit, cursor }: ListTokensRequest): Promise<ListTokensResponse> {
    checkText(cursor, 'cursor');
    const size = pageSize(limit);
    const found = await store.listTokens(this.db, cursor, size + 1);
    const { items, nextCursor } = cutPage(found, size, ({ id }) => id);
    return { tokens: items, nextCursor };
  }

  /** Returns once every service that can reach Postgres has had time to notice. */
  async revoke(caller: Principal, id: string): Promise<void> {
    // The id is not repeated in the error, since someone may have given the secret instead.
    const unknown = new GridloomError('not-found', 'there is no token with that id; "gridloom token list" shows them');
    if (!/^[0-9a-f]{12}$/.test(id)) throw unknown;
    await this.audit.record(caller, 'token.revoke', id);
    if (!(await store.revokeToken(this.db, id))) throw unknown;
    await sleep(2 * TOKEN_RECHECK_MS);
  }
}
