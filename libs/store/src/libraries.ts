import type { Library } from '@gridloom/proto';
import type { Database } from './database.ts';
import type { Library as LibraryRow } from './generated/client.ts';

export type StoredLibrary = Library & { id: number };

const libraryFrom = (row: LibraryRow): StoredLibrary => ({ ...row, bytes: Number(row.bytes) });

/** Returns what is stored under the name and version, which is an earlier library if there was one. */
export async function addLibrary(db: Database, library: Omit<Library, 'createdAt'>): Promise<StoredLibrary> {
  const { name, version } = library;
  await db.prisma.library.createMany({ data: [library], skipDuplicates: true });
  return libraryFrom(await db.prisma.library.findUniqueOrThrow({ where: { name_version: { name, version } } }));
}

/** The highest version that is `prefix` or starts with it and a dot. An empty prefix takes any. */
export async function latestLibrary(db: Database, name: string, prefix: string): Promise<StoredLibrary | undefined> {
  const { rows } = await db.sql.query<StoredLibrary>(
    `SELECT id, name, version, hash, dependencies, main, bytes::float8, owner, created_at AS "createdAt" FROM libraries
     WHERE name = $1 AND ($2 = '' OR starts_with(version || '.', $2 || '.'))
     ORDER BY string_to_array(version, '.')::int[] DESC LIMIT 1`,
    [name, prefix],
  );
  return rows[0];
}

/** Whoever pushed the oldest version that is left. */
export async function libraryOwner(db: Database, name: string): Promise<string | undefined> {
  return (await db.prisma.library.findFirst({ where: { name }, orderBy: { id: 'asc' } }))?.owner;
}

export async function listLibraries(
  db: Database,
  after: { name: string; id: number },
  limit: number,
): Promise<StoredLibrary[]> {
  const rows = await db.prisma.library.findMany({
    where: { OR: [{ name: { gt: after.name } }, { name: after.name, id: { gt: after.id } }] },
    orderBy: [{ name: 'asc' }, { id: 'asc' }],
    take: limit,
  });
  return rows.map(libraryFrom);
}

/** False if there is no such version. */
export async function removeLibrary(db: Database, name: string, version: string): Promise<boolean> {
  return (await db.prisma.library.deleteMany({ where: { name, version } })).count > 0;
}
