import { type Principal, isRole, TOKEN_RECHECK_MS } from '@gridloom/control';
import { GridloomError, invalid } from '@gridloom/errors';
import { type Database, hashToken, TOKEN_PREFIX, validTokens } from '@gridloom/store';
import { Grant } from './grant.ts';
import { Oidc, type OidcConfig } from './oidc.ts';
import { Bucket } from './rate-limit.ts';
import { TokenLookups } from './token-lookups.ts';

export interface AccessConfig {
  /** Tokens from the environment, with which a grid starts. They last as long as they are set. */
  adminToken: string | undefined;
  engineToken: string | undefined;
  oidc: OidcConfig | undefined;
  /** Takes every caller for an admin. */
  noAuthentication: boolean;
  /** Calls a second, for each user on this service. */
  rateLimit: number;
}

const MIN_TOKEN_LENGTH = 16;
const STREAMS_PER_TOKEN = 1000;
const IDLE_GRANT_MS = 60_000;

const refused = (): GridloomError => new GridloomError('unauthenticated', 'the token was refused');

export function checkAccessConfig({ adminToken, engineToken, oidc, noAuthentication }: AccessConfig): void {
  for (const [name, token] of Object.entries({ GRIDLOOM_TOKEN: adminToken, GRIDLOOM_ENGINE_TOKEN: engineToken })) {
    if (token === undefined || new RegExp(`^[\\x21-\\x7e]{${MIN_TOKEN_LENGTH},}$`).test(token)) continue;
    throw invalid(`${name} must be a secret of at least ${MIN_TOKEN_LENGTH} characters, with no spaces`);
  }
  if (adminToken !== undefined && adminToken === engineToken)
    throw invalid('GRIDLOOM_ENGINE_TOKEN must differ from GRIDLOOM_TOKEN');
  if (noAuthentication && (adminToken ?? engineToken ?? oidc))
    throw invalid('--insecure-no-authentication cannot go with tokens or OIDC');
  if (!noAuthentication && !(adminToken ?? oidc)) {
    throw invalid(
      'a grid runs any code, so it needs GRIDLOOM_TOKEN or --oidc-issuer, or else --insecure-no-authentication',
    );
  }
}

/** Says who sent an `authorization` header. Accepted tokens are remembered, so they also work while Postgres is down. */
export class Authenticator {
  /** Both by the token's hash. */
  private readonly fixed = new Map<string, Grant>();
  private readonly grants = new Map<string, { grant: Grant; stored: boolean }>();
  private readonly anyone: Grant | undefined;
  private readonly oidc: Oidc | undefined;
  private readonly lookups: TokenLookups;
  private readonly rates = new Map<string, Bucket>();
  private rechecks: NodeJS.Timeout | undefined;
  private rechecking = false;

  constructor(
    private readonly config: AccessConfig,
    private readonly db: Database,
  ) {
    const { adminToken, engineToken, oidc, noAuthentication } = config;
    if (adminToken !== undefined) this.fixed.set(hashToken(adminToken), new Grant({ name: 'admin', role: 'admin' }));
    if (engineToken !== undefined)
      this.fixed.set(hashToken(engineToken), new Grant({ name: 'engine', role: 'engine' }));
    this.anyone = noAuthentication ? new Grant({ name: 'admin', role: 'admin' }) : undefined;
    this.lookups = new TokenLookups(db);
    this.oidc = oidc && new Oidc(oidc);
    setInterval(() => this.rates.clear(), IDLE_GRANT_MS).unref();
  }

  async authenticate(header: string | undefined): Promise<Grant> {
    const grant = this.anyone ?? (await this.grantFor(/^Bearer +(\S+)$/i.exec(header ?? '')?.[1]));
    grant.usedAtMs = performance.now();
    this.limitRate(grant.principal);
    return grant;
  }

  /** Counts a stream, calls `end` if its token ends first, and returns what to call when the stream is over. */
  holdStream(grant: Grant, end: () => void): () => void {
    if (grant.streams >= STREAMS_PER_TOKEN && grant.principal.role === 'user') {
      throw new GridloomError('rate-limited', `a token may have ${STREAMS_PER_TOKEN} streams open at each broker`);
    }
    grant.streams++;
    grant.ended.addEventListener('abort', end);
    return () => {
      grant.streams--;
      grant.ended.removeEventListener('abort', end);
    };
  }

  /** Thousands of engines share one token and come back all at once after a failover, so they have no limit. */
  limitRate({ name, role }: Principal): void {
    if (role === 'engine') return;
    const bucket = this.rates.get(name) ?? new Bucket(this.config.rateLimit);
    this.rates.set(name, bucket);
    if (!bucket.take())
      throw new GridloomError('rate-limited', `over the limit of ${this.config.rateLimit} calls a second`);
  }

  private async grantFor(token: string | undefined): Promise<Grant> {
    if (token === undefined) throw new GridloomError('unauthenticated', 'a token is needed, and none was given');
    const hash = hashToken(token);
    const known = this.fixed.get(hash) ?? this.grants.get(hash)?.grant;
    if (known?.expired) throw refused();
    if (known) return known;

    const stored = token.startsWith(TOKEN_PREFIX);
    if (!stored && !this.oidc) throw refused();
    const grant = stored || !this.oidc ? await this.lookUp(hash) : await this.oidc.verify(token);
    // Another call may have got there first, and its streams must end with the same grant.
    if (!this.grants.has(hash)) this.grants.set(hash, { grant, stored });
    this.rechecks ??= setInterval(() => void this.recheck(), TOKEN_RECHECK_MS).unref();
    return this.grants.get(hash)?.grant ?? grant;
  }

  private async lookUp(hash: string): Promise<Grant> {
    const token = await this.lookups.find(hash);
    if (!token || !isRole(token.role)) throw refused();
    const pools = token.pools.length > 0 ? token.pools : undefined;
    return new Grant({ name: token.name, role: token.role, pools }, token.leftMs ?? Infinity);
  }

  private async recheck(): Promise<void> {
    for (const [hash, { grant }] of this.grants) {
      if (grant.expired || (grant.streams === 0 && performance.now() - grant.usedAtMs > IDLE_GRANT_MS)) this.drop(hash);
    }
    const hashes = [...this.grants].filter(([, { stored }]) => stored).map(([hash]) => hash);
    if (hashes.length === 0 || this.rechecking) return;
    this.rechecking = true;
    const valid = await validTokens(this.db, hashes).catch(() => undefined);
    this.rechecking = false;
    const kept = new Set(valid?.map(({ hash }) => hash) ?? hashes);
    for (const hash of hashes) if (!kept.has(hash)) this.drop(hash);
  }

  private drop(hash: string): void {
    this.grants.get(hash)?.grant.end();
    this.grants.delete(hash);
    if (this.grants.size > 0) return;
    clearInterval(this.rechecks);
    this.rechecks = undefined;
  }
}
