import { createRemoteJWKSet, errors, jwtVerify } from 'jose';
import { isRole, type Role, ROLES } from '@gridloom/control';
import { GridloomError, invalid, messageOf } from '@gridloom/errors';
import { Grant } from './grant.ts';

export interface OidcConfig {
  issuer: string;
  audience: string;
  userClaim: string;
  roleClaim: string;
  /** For a token that names no role. Without one, such a token is refused. */
  defaultRole: Role | undefined;
}

const DISCOVERY_TIMEOUT_MS = 5000;

/** Accepts the signed tokens of one OpenID Connect provider. */
export class Oidc {
  private keys: Promise<ReturnType<typeof createRemoteJWKSet>> | undefined;

  constructor(private readonly config: OidcConfig) {
    if (!URL.canParse(config.issuer) || !/^(https:|http:\/\/(127\.0\.0\.1|localhost)[:/])/.test(config.issuer)) {
      throw invalid('--oidc-issuer must be an https URL');
    }
  }

  async verify(token: string): Promise<Grant> {
    const { issuer, audience, userClaim, roleClaim, defaultRole } = this.config;
    const keys = await (this.keys ??= this.discover());
    const { payload } = await jwtVerify(token, keys, { issuer, audience, requiredClaims: ['exp', userClaim] }).catch(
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

    const claimed = [payload[roleClaim]].flat().filter(isRole);
    const role = ROLES.find((known) => claimed.includes(known)) ?? defaultRole;
    const user = payload[userClaim];
    if (!role || typeof user !== 'string' || !/^\P{C}{1,200}$/u.test(user)) {
      throw new GridloomError(
        'unauthenticated',
        `the token needs a name in "${userClaim}" and a role in "${roleClaim}"`,
      );
    }
    // The prefix keeps a provider's user from being taken for one of the grid's own, such as `admin`.
    return new Grant({ name: `oidc:${user}`, role }, 1000 * (payload.exp ?? 0) - Date.now());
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
