import { createHash, randomBytes } from 'node:crypto';
import type { Token } from '@gridloom/proto';
import type { Database } from '../database.ts';
import type { Token as TokenRow } from '../generated/client.ts';

/** Lets a scanner find a token that has leaked, and a service refuse other text without a query. */
export const TOKEN_PREFIX = 'gridloom_';

export interface ValidToken {
  hash: string;
  name: string;
  role: string;
  /** Empty if it reaches all. */
  pools: string[];
  /** Null if it does not expire. */
  leftMs: number | null;
}

export function hashToken(secret: string): string {
  return createHash('sha256').update(secret).digest('hex');
}

const newSecret = (): string => TOKEN_PREFIX + randomBytes(32).toString('hex');

/** The role of a token with pools is stored behind this, so that a release that would ignore them refuses the token. */
const TIED = 'tied:';

function tokenFrom({ id, name, role, pools, createdAt, expiresAt, revokedAt }: TokenRow): Token {
  return {
    id,
    name,
    role: role.replace(TIED, ''),
    pools,
    createdAt,
    expiresAt: expiresAt ?? undefined,
    revokedAt: revokedAt ?? undefined,
  };
}

export async function createToken(
  db: Database,
  name: string,
  role: string,
  lifeMs: number | undefined,
  pools: string[] = [],
): Promise<{ token: Token; secret: string }> {
  const id = randomBytes(6).toString('hex');
  const secret = newSecret();
  await db.sql.query(
    `INSERT INTO tokens (id, hash, name, role, expires_at, pools) VALUES ($1, $2, $3, $4, now() + $5 * interval '1 ms', $6)`,
    [id, hashToken(secret), name, pools.length > 0 ? TIED + role : role, lifeMs, pools],
  );
  return { token: tokenFrom(await db.prisma.token.findUniqueOrThrow({ where: { id } })), secret };
}

/** A code is a token whose role starts so, which no service accepts. */
const CODE = 'code:';

export async function createSignInCode(
  db: Database,
  name: string,
  role: string,
  lifeMs: number,
): ReturnType<typeof createToken> {
  await db.sql.query('DELETE FROM tokens WHERE starts_with(role, $1) AND expires_at < now()', [CODE]);
  const { token, secret } = await createToken(db, name, CODE + role, lifeMs);
  return { token: { ...token, role }, secret };
}

/** Turns a code into a token with a new secret. It is one statement, so only one of two callers gets it. */
export async function redeemSignInCode(db: Database, code: string, lifeMs: number): Promise<string | undefined> {
  const secret = newSecret();
  const { rowCount } = await db.sql.query(
    `UPDATE tokens SET hash = $2, role = substr(role, length($3) + 1), expires_at = now() + $4 * interval '1 ms'
     WHERE hash = $1 AND starts_with(role, $3) AND revoked_at IS NULL AND expires_at > now()`,
    [hashToken(code), hashToken(secret), CODE, lifeMs],
  );
  return rowCount === 1 ? secret : undefined;
}

export async function listTokens(db: Database, afterId: string, limit: number): Promise<Token[]> {
  return (
    await db.prisma.token.findMany({
      where: { id: { gt: afterId }, NOT: { role: { startsWith: CODE } } },
      orderBy: { id: 'asc' },
      take: limit,
    })
  ).map(tokenFrom);
}

/** False if there is no such token. */
export async function revokeToken(db: Database, id: string): Promise<boolean> {
  const { rowCount } = await db.sql.query('UPDATE tokens SET revoked_at = coalesce(revoked_at, now()) WHERE id = $1', [
    id,
  ]);
  db.history.acknowledged.noteRevocation(id);
  return rowCount === 1;
}

/** Those among `hashes` that are neither revoked nor expired. */
export async function validTokens(db: Database, hashes: string[]): Promise<ValidToken[]> {
  const { rows } = await db.sql.query<ValidToken>(
    `SELECT hash, name, regexp_replace(role, '^${TIED}', '') AS role, pools,
       (extract(epoch FROM expires_at - now()) * 1000)::float8 AS "leftMs" FROM tokens
     WHERE hash = ANY($1) AND revoked_at IS NULL AND (expires_at IS NULL OR expires_at > now())`,
    [hashes],
  );
  return rows;
}
