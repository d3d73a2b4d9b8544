import type { Database } from './database.ts';

export interface UserSettings {
  scheme: string | null;
  schemeLocked: boolean;
  quotaBytes: number | null;
  storedBytes: number | null;
}

export async function readUser(db: Database, name: string): Promise<UserSettings> {
  const none = { scheme: null, schemeLocked: false, quotaBytes: null, storedBytes: null };
  return (await db.prisma.user.findUnique({ where: { name } })) ?? none;
}

export async function updateUser(db: Database, name: string, change: Partial<UserSettings>): Promise<void> {
  await db.prisma.user.upsert({ where: { name }, create: { name, ...change }, update: change });
}

/** By user, for those who have set one. */
export async function readSchemes(db: Database): Promise<Map<string, string>> {
  const users = await db.prisma.user.findMany({ where: { scheme: { not: null } } });
  return new Map(users.map(({ name, scheme }) => [name, scheme ?? '']));
}
