import { createRemoteJWKSet, errors, jwtVerify } from 'jose';
import { isRole, mayBeTied, type Role, ROLES } from '@gridloom/control';
import { GridloomError, invalid, messageOf } from '@gridloom/errors';
import { Grant } from './grant.ts';

export interface OidcConfig {
  issuer: string;
  audience: string;
  userClaim: string;
  roleClaim: string;
  /** For a token that names no role. Without one, such a token is refused. */
  defaultRole: Role | undefined;
  groupClaim: string;
  /** If given, users and engines reach only the pools of their groups. */
  groupPools: Record<string, string[]> | undefined;
}

const DISCOVERY_TIMEOUT_MS = 5000;

/** A name may have dots of its own, as a URL has; otherwise they lead into objects. */
function claimOf(claims: unknown, name: string): unknown {
  if (typeof claims !== 'object' || claims === null) return undefined;
  const key = Object.keys(claims).findLast((key) => key === name || (!(name in claims) && name.startsWith(`${key}.`)));
  const value = key === undefined ? undefined : (claims as Record<string, unknown>)[key];
  return key === undefined || key === name ? value : claimOf(value, name.slice(key.length + 1));
}

/** Accepts the signed tokens of one OpenID Connect provider. */
export class Oidc {
  private keys: Promise<ReturnType<typeof createRemoteJWKSet>> | undefined;

  constructor(private readonly config: OidcConfig) {
    if (!URL.canParse(config.issuer) || !/^(https:|http:\/\/(127\.0\.0\.1|localhost)[:/])/.test(config.issuer)) {
      throw invalid('--oidc-issuer must be an https URL');
    }
  }

  async verify(token: string): Promise<Grant> {
    const { issuer, audience, userClaim, roleClaim, defaultRole, groupClaim, groupPools } = this.config;
    const keys = await (this.keys ??= this.discover());
    const { payload } = await jwtVerify(token, keys, { issuer, audience, requiredClaims: ['exp'] }).catch(
      (error: unknown) => {
        const refused =
          error instanceof errors.JOSEError &&
          !(error instanceof errors.JWKSTimeout) &&
          error.code !== 'ERR_JOSE_GENERIC';
        throw refused
          ? new GridloomError('unauthenticated', `the token was refused: ${error.message}`)
          : this.outOfReach(error);
      },
    );

    const claimed = [claimOf(payload, roleClaim)].flat().filter(isRole);
    const role = ROLES.find((known) => claimed.includes(known)) ?? defaultRole;
    const user = claimOf(payload, userClaim);
    if (!role || typeof user !== 'string' || !/^\P{C}{1,200}$/u.test(user)) {
      throw new GridloomError(
        'unauthenticated',
        `the token needs a name in "${userClaim}" and a role in "${roleClaim}"`,
      );
    }
    // Many providers let anyone type any address. Cognito gives the flag as text.
    if (userClaim === 'email' && String(payload.email_verified) !== 'true')
      throw new GridloomError('unauthenticated', "the token's email is not verified, so it names nobody");
    const groups = [claimOf(payload, groupClaim)].flat();
    const tied = groupPools && mayBeTied(role) ? Object.entries(groupPools) : undefined;
    const pools = tied?.flatMap(([group, own]) => (groups.includes(group) ? own : []));
    // The prefix keeps a provider's user from being taken for one of the grid's own, such as `admin`.
    return new Grant({ name: `oidc:${user}`, role, pools }, 1000 * (payload.exp ?? 0) - Date.now());
  }

  private async discover(): Promise<ReturnType<typeof createRemoteJWKSet>> {
    try {
      const url = `${this.config.issuer.replace(/\/$/, '')}/.well-known/openid-configuration`;
      const response = await fetch(url, { signal: AbortSignal.timeout(DISCOVERY_TIMEOUT_MS) });
      return createRemoteJWKSet(new URL(((await response.json()) as { jwks_uri: string }).jwks_uri));
    } catch (error) {
      this.keys = undefined;
      throw this.outOfReach(error);
    }
  }

  private outOfReach(cause: unknown): GridloomError {
    return new GridloomError('unreachable', `the identity provider is out of reach: ${messageOf(cause)}`);
  }
}
