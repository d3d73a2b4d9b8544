/** Who may use which blob. */
import { texts } from '../columns.ts';
import type { Database } from '../database.ts';

export interface StoredBlob {
  hash: string;
  upload: string;
  bytes: number;
  /** Whether its bytes are not in Postgres. */
  outside: boolean | null;
}

/** A user by name, or an engine by its instance. With neither, it may read every blob. */
export type BlobReader = { owner?: string } | { instance: string };

/** A claim keeps a blob for an hour. One that is younger than the slack is not renewed, which would cost a commit. */
const CLAIM_SLACK = "interval '1 minute'";
export const CLAIM_LASTS = `(interval '1 hour' + ${CLAIM_SLACK})`;

const column = (hashes: string[]): Buffer => texts(hashes, (hash) => hash);

/** For an owner who has shown these blobs' bytes. Returns those that are stored, which they now have a claim to. */
export async function claimStored(db: Database, owner: string, hashes: string[]): Promise<Set<string>> {
  const { rows } = await db.hot.query<{ hash: string }>({
    name: 'claim-stored',
    text: `INSERT INTO blob_uploads (hash, owner)
           SELECT hash, $1 FROM (SELECT hash FROM blobs WHERE hash = ANY($2::text[]) ORDER BY hash FOR SHARE) stored
           ON CONFLICT (hash, owner) DO UPDATE SET at = now() RETURNING hash`,
    values: [owner, column(hashes)],
  });
  return new Set(rows.map(({ hash }) => hash));
}

/** The sizes of those among `hashes` that `owner` has stored. They get their hour again, since they are about to be used. */
export async function claimBlobs(db: Database, owner: string, hashes: string[]): Promise<Map<string, number>> {
  if (hashes.length === 0) return new Map();
  const { rows } = await db.hot.query<{ hash: string; bytes: number; fresh: boolean }>({
    name: 'find-claims',
    text: `SELECT claim.* FROM unnest($2::text[]) AS wanted, LATERAL (
             SELECT hash, size::float8 AS bytes, at > now() - ${CLAIM_SLACK} AS fresh
             FROM blob_uploads JOIN blobs USING (hash) WHERE hash = wanted AND owner = $1 LIMIT 1) claim`,
    values: [owner, column(hashes)],
  });
  const stale = rows.filter(({ fresh }) => !fresh).map(({ hash }) => hash);
  const renewed = stale.length > 0 ? await claimStored(db, owner, stale) : undefined;
  const claimed = rows.filter(({ hash, fresh }) => fresh || renewed?.has(hash));
  return new Map(claimed.map(({ hash, bytes }) => [hash, bytes]));
}

/** An engine may read the blobs of a session that it has a slot for, and those that its pool's sessions have fetched ahead. */
const engineUses = (uses: string): string => `EXISTS (
  SELECT FROM (${uses}) u JOIN sessions s ON s.key = u.session_key JOIN session_progress p ON p.session_key = s.key
  WHERE p.ended_at IS NULL AND s.pool = (SELECT pool FROM engine)
    AND (u.ahead OR s.key = ANY((SELECT sessions FROM engine)::int[])) OFFSET 0)`;

const RIGHTS = {
  all: '$2::text IS NULL',
  user: `EXISTS (SELECT FROM blob_uploads WHERE hash = b.hash AND owner = $2 OFFSET 0) OR EXISTS (
           SELECT FROM blob_uses u JOIN sessions s ON s.key = u.session_key WHERE u.hash = b.hash AND s.owner = $2 OFFSET 0)`,
  engine: engineUses('SELECT session_key, ahead FROM blob_uses WHERE hash = b.hash'),
  checkpoint: engineUses('SELECT session_key, false AS ahead FROM task_notes WHERE blobs @> ARRAY[b.hash]'),
};

const findSql = (right: keyof typeof RIGHTS): string => `
  WITH engine AS (
    SELECT pool, ARRAY(SELECT DISTINCT session_key FROM slots WHERE engine = e.name) AS sessions
    FROM engines e WHERE instance = $2 LIMIT 1)
  SELECT b.hash, upload, size::float8 AS bytes,
         (SELECT data IS NULL FROM blob_chunks WHERE upload = b.upload AND number = 0) AS outside
  FROM unnest($1::text[]) AS wanted, LATERAL (SELECT * FROM blobs WHERE hash = wanted LIMIT 1) b
  WHERE ${RIGHTS[right]}`;

/** By hash, those that exist and that the reader may read. */
export async function findBlobs(db: Database, reader: BlobReader, hashes: string[]): Promise<Map<string, StoredBlob>> {
  const who = 'instance' in reader ? reader.instance : reader.owner;
  const right = 'instance' in reader ? 'engine' : who === undefined ? 'all' : 'user';
  const { rows } = await db.hot.query<StoredBlob>({
    name: `find-blobs-${right}`,
    text: findSql(right),
    values: [column(hashes), who],
  });
  const found = new Map(rows.map((blob) => [blob.hash, blob]));
  const others = right === 'engine' ? hashes.filter((hash) => !found.has(hash)) : [];
  if (others.length === 0) return found;
  for (const blob of (await db.queryByBitmap<StoredBlob>(findSql('checkpoint'), [others, who])).rows)
    found.set(blob.hash, blob);
  return found;
}
