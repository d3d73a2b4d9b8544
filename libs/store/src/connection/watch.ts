/**
 * Finds connections that have died in silence, as behind a proxy or a firewall that has forgotten them.
 *
 * A short time limit on queries would also end the slow ones, and a long one would be paid for each connection of the
 * pool in turn. So when an answer is overdue, a new connection asks Postgres whether it is still working on it.
 */
import pg from 'pg';
import { setUp } from './settings.ts';

const PERIOD_MS = 1000;
const OVERDUE_MS = 2000;

interface Watched {
  pid: number;
  /** How long it has been out of the pool, or undefined while it is in. */
  busyMs: number | undefined;
}

const isWaiting = (client: pg.ClientBase): boolean => (client as { readyForQuery?: boolean }).readyForQuery === false;

export class ConnectionWatch {
  private readonly watched = new Map<pg.ClientBase, Watched>();
  /** It runs only while some connection is out, so that an idle service sleeps. */
  private timer: NodeJS.Timeout | undefined;
  private asking = false;

  constructor(private readonly config: pg.ClientConfig) {}

  /** A pool whose connections are watched, have these settings, and have passed `admit`. */
  openPool(
    options: pg.PoolConfig,
    settings: Record<string, string>,
    admit?: (client: pg.Client) => Promise<void>,
  ): pg.Pool {
    const pool = new pg.Pool({
      ...this.config,
      ...options,
      // eslint-disable-next-line @typescript-eslint/no-misused-promises -- the pool awaits it, though its types say not
      onConnect: async (client) => {
        // A broken connection fails the query that is using it; unheard, it would also end the process.
        client.on('error', () => undefined);
        const pid = await setUp(client, settings);
        await admit?.(client as pg.Client);
        this.watched.set(client, { pid, busyMs: undefined });
      },
    });
    this.follow(pool);
    return pool;
  }

  /** Those that are in use fail their queries. */
  dropAll(): void {
    for (const client of this.watched.keys()) (client as pg.Client).connection.stream.destroy();
  }

  stop(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  private follow(pool: pg.Pool): void {
    const mark = (client: pg.ClientBase, busyMs: number | undefined): void => {
      const entry = this.watched.get(client);
      if (entry) this.watched.set(client, { pid: entry.pid, busyMs });
    };
    pool.on('acquire', (client) => {
      mark(client, 0);
      this.timer ??= setInterval(() => void this.look(), PERIOD_MS).unref();
    });
    pool.on('release', (_error, client) => {
      mark(client, undefined);
      for (const { busyMs } of this.watched.values()) if (busyMs !== undefined) return;
      this.stop();
    });
    pool.on('remove', (client) => this.watched.delete(client));
  }

  /** Counting ticks, rather than reading a clock, keeps a process that was frozen from blaming its connections. */
  private async look(): Promise<void> {
    const overdue = [...this.watched].filter(
      ([client, entry]) => entry.busyMs !== undefined && (entry.busyMs += PERIOD_MS) > OVERDUE_MS && isWaiting(client),
    );
    if (overdue.length === 0 || this.asking) return;
    this.asking = true;
    const working = await this.workingPids().catch(() => undefined);
    this.asking = false;
    const dead = overdue.filter(
      ([client, entry]) => working?.has(entry.pid) === false && this.watched.get(client) === entry && isWaiting(client),
    );
    if (dead.length === 0) return;
    // Whatever cut these has very likely cut the idle ones too.
    for (const [client, entry] of this.watched) {
      if (entry.busyMs === undefined || dead.some(([other]) => other === client))
        (client as pg.Client).connection.stream.destroy();
    }
  }

  private async workingPids(): Promise<Set<number>> {
    const client = new pg.Client({ ...this.config, connectionTimeoutMillis: OVERDUE_MS, query_timeout: OVERDUE_MS }).on(
      'error',
      () => undefined,
    );
    try {
      await client.connect();
      const { rows } = await client.query<{ pid: number }>(
        `SELECT pid FROM pg_stat_activity WHERE state NOT LIKE 'idle%' AND wait_event IS DISTINCT FROM 'ClientRead'
            OR state_change > now() - $1 * interval '1 ms'`,
        [OVERDUE_MS],
      );
      return new Set(rows.map(({ pid }) => pid));
    } finally {
      client.connection.stream.destroy();
    }
  }
}
