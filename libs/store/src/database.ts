import { PrismaPg } from '@prisma/adapter-pg';
import type pg from 'pg';
import { codeOf, GridloomError, invalid, messageOf } from '@gridloom/errors';
import { ConnectionWatch } from './connection-watch.ts';
import type { OutsideStore } from './blobs/outside-store.ts';
import { PrismaClient } from './generated/client.ts';
import { LeanClient } from './lean-client.ts';

/** A pool of connections, or one connection in a transaction. */
export type Sql = Pick<pg.Pool, 'query'>;

const CONNECTIONS = 8;
const CONNECT_TIMEOUT_MS = 5000;
const QUERY_TIMEOUT_MS = 60_000;
/**
 * Compiling a statement takes far longer than running any of ours. And a service that is frozen or cut off within a
 * transaction must not keep its locks from the others. The planner's statistics never know of the newest session, so
 * it would take that for small, and read and sort all of it for each page, if it had bitmap scans.
 */
const SETTINGS = { jit: 'off', enable_bitmapscan: 'off', idle_in_transaction_session_timeout: '10s' };
/** Left to choose, Postgres plans a statement over arrays anew each time, which costs more than running it. */
const HOT_SETTINGS = { plan_cache_mode: 'force_generic_plan', enable_seqscan: 'off' };

/** Where a database URL points, without its password. */
function describeDatabase(url: string): string {
  const { host, pathname } = new URL(url);
  return `${host}${pathname}`;
}

export interface ConnectionConfig {
  connectionString: string;
  connectionTimeoutMillis: number;
  keepAlive: boolean;
}

export function connectionConfig(url: string): ConnectionConfig {
  if (!URL.canParse(url) || !/^postgres(ql)?:$/.test(new URL(url).protocol)) {
    throw invalid('DATABASE_URL must look like postgres://USER:PASSWORD@HOST:5432/DATABASE');
  }
  return { connectionString: url, connectionTimeoutMillis: CONNECT_TIMEOUT_MS, keepAlive: true };
}

export function unreachableDatabase(url: string, cause: unknown): GridloomError {
  return new GridloomError('unreachable', `cannot use Postgres at ${describeDatabase(url)}: ${messageOf(cause)}`);
}

/** Prisma serves the ordinary queries and `pg` the batched ones. */
export class Database {
  readonly sql: pg.Pool;
  /** For the named statements that every task passes through. Each is planned once, whatever its values. */
  readonly hot: pg.Pool;
  readonly prisma: PrismaClient;
  private readonly watch: ConnectionWatch;

  /** With `outside`, the bytes of new blobs go there. */
  constructor(
    readonly url: string,
    readonly outside?: OutsideStore,
  ) {
    this.watch = new ConnectionWatch(connectionConfig(url));
    this.sql = this.openPool(SETTINGS);
    this.hot = this.openPool({ ...SETTINGS, ...HOT_SETTINGS });
    this.prisma = new PrismaClient({ adapter: new PrismaPg(this.sql) });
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

  async ping(): Promise<void> {
    await this.sql.query('SELECT 1');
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
    return this.watch.openPool(options, settings).on('error', () => undefined);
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

/** Postgres's classes for a lost connection, exhausted resources and a shutdown; Node's; and Prisma's. */
const OUTAGE_CODE = /^(08...|53...|57P0.|25P03|E[A-Z_]+|P10(01|02|08|17)|P2024|P2037)$/;
const OUTAGE_TEXT =
  /connection (terminated|error)|timeout|after calling end|the database system is|terminating connection/i;

/** Whether an error says that Postgres is out of reach, so that the same call may work later. */
export function isOutage(error: unknown): boolean {
  return OUTAGE_CODE.test(String(codeOf(error))) || OUTAGE_TEXT.test(messageOf(error));
}
