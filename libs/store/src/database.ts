import { setTimeout as sleep } from 'node:timers/promises';
import { PrismaPg } from '@prisma/adapter-pg';
import type pg from 'pg';
import { codeOf, GridloomError } from '@gridloom/errors';
import type { OutsideStore } from './blobs/outside-store.ts';
import { DISK_FULL } from './connection/failures.ts';
import { LeanClient } from './connection/lean-client.ts';
import { enterSchema, setUp } from './connection/settings.ts';
import { connectionConfig, schemaIn } from './connection/url.ts';
import { ConnectionWatch } from './connection/watch.ts';
import { PrismaClient } from './generated/client.ts';
import { History, Unsettled } from './promotions/history.ts';

/** A pool of connections, or one connection in a transaction. */
export type Sql = Pick<pg.Pool, 'query'>;

const CONNECTIONS = 8;
/** A disk counts as full for this long after a write has said so. */
const DISK_FULL_MS = 60_000;
const QUERY_TIMEOUT_MS = 60_000;
/**
 * Compiling a statement takes far longer than running any of ours. And a service that is frozen or cut off within a
 * transaction must not keep its locks from the others. The planner's statistics never know of the newest session, so
 * it would take that for small, and read and sort all of it for each page, if it had bitmap scans.
 */
const SETTINGS = { jit: 'off', enable_bitmapscan: 'off', idle_in_transaction_session_timeout: '10s' };
/** Left to choose, Postgres plans a statement over arrays anew each time, which costs more than running it. */
const HOT_SETTINGS = { plan_cache_mode: 'force_generic_plan', enable_seqscan: 'off' };

/** Prisma serves the ordinary queries and `pg` the batched ones. */
export class Database {
  readonly sql: pg.Pool;
  /** For the named statements that every task passes through. Each is planned once, whatever its values. */
  readonly hot: pg.Pool;
  readonly prisma: PrismaClient;
  readonly history = new History();
  private readonly watch: ConnectionWatch;
  /** Prisma reads it at its first query, so some other must come before that unless the schema is `public`. */
  private readonly place: { schema?: string } = {};
  private diskFullAtMs = -Infinity;

  /** With `outside`, the bytes of new blobs go there. */
  constructor(
    readonly url: string,
    readonly outside?: OutsideStore,
  ) {
    this.watch = new ConnectionWatch(connectionConfig(url));
    this.sql = this.openPool(SETTINGS);
    this.hot = this.openPool({ ...SETTINGS, ...HOT_SETTINGS });
    this.prisma = new PrismaClient({ adapter: new PrismaPg(this.sql, this.place) });
    this.history.on('promoted', () => this.watch.dropAll());
  }

  get schema(): string | undefined {
    return this.place.schema;
  }

  get diskIsFull(): boolean {
    return performance.now() - this.diskFullAtMs < DISK_FULL_MS;
  }

  async transaction<Value>(work: (sql: Sql) => Promise<Value>): Promise<Value> {
    const client = await this.sql.connect();
    try {
      await client.query('BEGIN');
      const value = await work(client);
      await client.query('COMMIT');
      client.release();
      return value;
    } catch (error) {
      // Closing the connection rolls back, and works whatever state it is in.
      client.release(true);
      throw error;
    }
  }

  /** For a query that needs a GIN index, which only a bitmap scan can use. */
  queryByBitmap<Row extends pg.QueryResultRow>(text: string, values?: unknown[]): Promise<pg.QueryResult<Row>> {
    return this.transaction(async (sql) => {
      await sql.query('SET LOCAL enable_bitmapscan = on');
      return sql.query<Row>(text, values);
    });
  }

  /** Rejects unless it takes writes. The server's settings may have changed since the connection was made. */
  async ping(): Promise<void> {
    const client = await this.sql.connect();
    try {
      await setUp(client, SETTINGS);
      await this.history.check(client);
      client.release();
    } catch (error) {
      client.release(true);
      throw error;
    }
  }

  /** For a start. It waits out the check after a promotion, which takes a few seconds at most. */
  async ready(): Promise<void> {
    for (; ; await sleep(100)) {
      try {
        return await this.ping();
      } catch (error) {
        if (!(error instanceof Unsettled)) throw error;
      }
    }
  }

  async gridId(): Promise<string> {
    return (await this.prisma.grid.findFirstOrThrow()).id;
  }

  async close(): Promise<void> {
    this.watch.stop();
    await this.prisma.$disconnect();
    await Promise.all([this.sql.end(), this.hot.end()]);
  }

  private openPool(settings: Record<string, string>): pg.Pool {
    const options = {
      Client: LeanClient,
      max: CONNECTIONS,
      idleTimeoutMillis: 300_000,
      query_timeout: QUERY_TIMEOUT_MS,
      application_name: 'gridloom',
    };
    return this.watch.openPool(options, settings, (client) => this.admit(client)).on('error', () => undefined);
  }

  private async admit(client: pg.Client): Promise<void> {
    client.connection.on('errorMessage', (error) => {
      if (codeOf(error) === DISK_FULL) this.diskFullAtMs = performance.now();
    });
    this.place.schema = await enterSchema(client, schemaIn(this.url));
    await this.history.check(client);
  }
}

/** Prisma loads it at its first query, which is slow; so one is made here, of no matter, while there is time. */
export async function loadQueryCompiler(url: string): Promise<void> {
  const db = new Database(url);
  await db.gridId().catch(() => undefined);
  await db.close();
}

export function outsideOf({ outside }: Database): OutsideStore {
  if (outside) return outside;
  throw new GridloomError('conflict', 'a blob is in a bucket or a folder, and this service was given no --blob-url');
}
