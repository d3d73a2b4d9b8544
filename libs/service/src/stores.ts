import { Gauge, type Registry } from 'prom-client';
import { GridloomError, messageOf } from '@gridloom/errors';
import { Queues } from '@gridloom/queues';
import {
  adviceOn,
  type BlobStoreConfig,
  connectAlone,
  isOutage,
  outageError,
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
    await (await connectAlone(databaseUrl)).end();
    const db = new Database(databaseUrl, blobStore && (await openOutsideStore(blobStore)));
    db.history.on('promoted', () => log.warn('Postgres has been replaced by a replica; checking what it lacks'));
    db.history.on('failed', (sessions) =>
      log.error({ sessions }, 'sessions were failed, since commits were lost or may be'),
    );
    try {
      await db.ready();
      if ((await pendingMigrations(db.sql, migrationsFolder)).length > 0) {
        throw new GridloomError('conflict', 'the database is not up to date; run "gridloom migrate" first');
      }
      for (const advice of await adviceOn(databaseUrl, db.sql)) log.warn(advice);
      if (db.history.isBlind)
        log.warn('Postgres does not tell its timeline, so commits that a failover loses go unnoticed');
      const [postgres, gridId] = [connectionConfig(databaseUrl), await db.gridId()];
      const queueConfig = { redisUrl, postgres, gridId, sharesDatabase: db.schema !== 'public' };
      return new Stores(db, await Queues.open(queueConfig, log));
    } catch (error) {
      await db.close();
      throw error instanceof GridloomError ? error : unreachableDatabase(databaseUrl, error);
    }
  }

  /** Why the service cannot work now, or undefined if it can. Most calls need no queue, so those do not count. */
  unreadiness(): Promise<string | undefined> {
    return within(READINESS_TIMEOUT_MS, this.db.ping()).then(
      () => undefined,
      (error: unknown) => (isOutage(error) ? outageError(error).message : "the grid's database refuses this service"),
    );
  }

  registerMetrics(registry: Registry): void {
    const gauge = (name: string, help: string, read: () => Promise<boolean> | boolean): void => {
      new Gauge({
        name,
        help,
        registers: [registry],
        async collect() {
          this.set(Number(await read()));
        },
      });
    };
    gauge('gridloom_queues_up', 'Whether the queues take messages.', () =>
      within(READINESS_TIMEOUT_MS, this.queues.ping()).then(
        () => true,
        () => false,
      ),
    );
    gauge(
      'gridloom_database_disk_full',
      "Whether a write has found Postgres's disk full in the last minute.",
      () => this.db.diskIsFull,
    );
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
