import { GridloomError, messageOf } from '@gridloom/errors';
import { Queues } from '@gridloom/queues';
import {
  type BlobStoreConfig,
  connectionConfig,
  Database,
  openOutsideStore,
  pendingMigrations,
  unreachableDatabase,
} from '@gridloom/store';
import type { Log } from '@gridloom/telemetry';

export interface StoreConfig {
  databaseUrl: string;
  redisUrl: string | undefined;
  migrationsFolder: string;
  /** Without it, blobs are in Postgres. */
  blobStore?: BlobStoreConfig;
}

const READINESS_TIMEOUT_MS = 2000;

/** Postgres and the queues, known to work and to have the schema that this code expects. */
export class Stores {
  private constructor(
    readonly db: Database,
    readonly queues: Queues,
  ) {}

  static async open({ databaseUrl, redisUrl, migrationsFolder, blobStore }: StoreConfig, log: Log): Promise<Stores> {
    const db = new Database(databaseUrl, blobStore && (await openOutsideStore(blobStore)));
    try {
      if ((await pendingMigrations(db.sql, migrationsFolder)).length > 0) {
        throw new GridloomError('conflict', 'the database is not up to date; run "gridloom migrate" first');
      }
      const queueConfig = { redisUrl, postgres: connectionConfig(databaseUrl), gridId: await db.gridId() };
      return new Stores(db, await Queues.open(queueConfig, log));
    } catch (error) {
      await db.close();
      throw error instanceof GridloomError ? error : unreachableDatabase(databaseUrl, error);
    }
  }

  /** Why they cannot be used now, or undefined if they can. */
  async unreadiness(): Promise<string | undefined> {
    const checks = { Postgres: this.db.ping(), 'the queue backend': this.queues.ping() };
    const reasons = Object.entries(checks).map(([name, check]) =>
      within(READINESS_TIMEOUT_MS, check).then(
        () => undefined,
        () => `${name} is out of reach`,
      ),
    );
    return (await Promise.all(reasons)).find((reason) => reason !== undefined);
  }

  async close(log: Log): Promise<void> {
    await within(READINESS_TIMEOUT_MS, Promise.all([this.queues.close(), this.db.close()])).catch((error: unknown) =>
      log.warn({ cause: messageOf(error) }, 'the stores did not close cleanly'),
    );
  }
}

/** Gives up waiting after a time. The work itself goes on. */
export async function within<Value>(ms: number, work: Promise<Value>): Promise<Value> {
  let timer: NodeJS.Timeout | undefined;
  const timeout = new Promise<never>((_, reject) => (timer = setTimeout(reject, ms, new Error('timeout'))));
  try {
    return await Promise.race([work, timeout]);
  } finally {
    clearTimeout(timer);
  }
}
