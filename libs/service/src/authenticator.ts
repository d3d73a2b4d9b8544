import { createHash, timingSafeEqual } from 'node:crypto';
import type { Principal } from '@gridloom/control';
import { GridloomError, invalid } from '@gridloom/errors';

const MIN_TOKEN_LENGTH = 16;

const digest = (token: string): Buffer => createHash('sha256').update(token).digest();

/** Says who sent an `authorization` header. */
export class Authenticator {
  private readonly adminDigest: Buffer;

  constructor(adminToken: string | undefined) {
    if (adminToken === undefined || !new RegExp(`^[\\x21-\\x7e]{${MIN_TOKEN_LENGTH},}$`).test(adminToken)) {
      throw invalid(`set GRIDLOOM_TOKEN to a secret of at least ${MIN_TOKEN_LENGTH} characters, with no spaces`);
    }
    this.adminDigest = digest(adminToken);
  }

  authenticate(header: string | undefined): Principal {
    const token = /^Bearer +(\S+)$/i.exec(header ?? '')?.[1];
    if (token === undefined) throw new GridloomError('unauthenticated', 'a token is needed, and none was given');
    if (!timingSafeEqual(digest(token), this.adminDigest)) {
      throw new GridloomError('unauthenticated', 'the token was refused');
    }
    return { name: 'admin', role: 'admin' };
  }
}
