import { GridloomError } from '@gridloom/errors';

export const ROLES = ['admin', 'user', 'viewer', 'engine'] as const;
export type Role = (typeof ROLES)[number];

/** Who is calling. */
export interface Principal {
  name: string;
  role: Role;
  /** The only pools that it may use, if it is tied to some. */
  pools?: string[];
}

/** The roles that a call may be open to. On top of this, a user reaches only their own sessions. */
export const ACCESS = {
  admins: ['admin'],
  submitters: ['admin', 'user'],
  readers: ['admin', 'user', 'viewer'],
  engines: ['admin', 'engine'],
  uploaders: ['admin', 'user', 'engine'],
  all: ROLES,
} as const;

export type Access = keyof typeof ACCESS;

export function isRole(text: unknown): text is Role {
  return ROLES.some((role) => role === text);
}

export function requireAccess({ role }: Principal, access: Access): void {
  const allowed: readonly Role[] = ACCESS[access];
  if (!allowed.includes(role))
    throw new GridloomError('forbidden', `this needs the role ${allowed.join(' or ')}, and the token's is ${role}`);
}

/** The one owner whose sessions the caller may see, or undefined if they may see all. */
export function ownerInView({ name, role }: Principal): string | undefined {
  return role === 'admin' || role === 'viewer' ? undefined : name;
}

/** Admins and viewers are for the whole grid. */
export function mayBeTied(role: Role): boolean {
  return role === 'user' || role === 'engine';
}

export function reaches({ pools }: Principal, pool: string): boolean {
  return pools?.includes(pool) ?? true;
}

export function requirePool(caller: Principal, pool: string): void {
  if (reaches(caller, pool)) return;
  const own = caller.pools?.length ? `only ${caller.pools.join(' and ')}` : 'none';
  throw new GridloomError('forbidden', `the token may not use the pool ${pool}; it is for ${own}`);
}
