/**
 * A connection on which a broker holds a lock for as long as it lives. Postgres frees that the moment the process ends, so
 * the others need not wait for its leases. One that is only slow, frozen or cut off keeps its lock, and its leases decide.
 */
import pg from 'pg';
import { setUp } from '../connection/settings.ts';
import { connectionConfig } from '../connection/url.ts';

/** Giving up on it would look like this broker's death, so it takes far more than a loaded machine. */
const PATIENCE_MS = 30_000;

export class Lifeline {
  private client: pg.Client | undefined;
  /** Those whose locks it has seen held. A broker of the first release holds none, and no lock outlasts a restart of Postgres. */
  private alive = new Set<string>();

  constructor(
    private readonly url: string,
    private readonly id: string,
  ) {}

  /** Takes its own lock if it has none, and returns those of these brokers that have ended since it last looked. */
  async ended(brokers: string[]): Promise<string[]> {
    try {
      const client = this.client ?? (await this.connect());
      if (brokers.length === 0) return [];
      const { rows } = await client.query<{ id: string }>({
        name: 'alive',
        text: 'SELECT id FROM unnest($1::text[]) AS id WHERE NOT pg_try_advisory_xact_lock_shared(hashtextextended(id, 0))',
        values: [brokers],
      });
      const before = this.alive;
      this.alive = new Set(rows.map(({ id }) => id));
      return brokers.filter((id) => before.has(id) && !this.alive.has(id));
    } catch (error) {
      this.close();
      throw error;
    }
  }

  close(): void {
    this.client?.connection.stream.destroy();
    this.client = undefined;
    this.alive.clear();
  }

  private async connect(): Promise<pg.Client> {
    const client = new pg.Client({
      ...connectionConfig(this.url),
      query_timeout: PATIENCE_MS,
      application_name: 'gridloom',
    });
    this.client = client.on('error', () => this.client === client && this.close());
    await client.connect();
    await setUp(client);
    await client.query('SELECT pg_advisory_lock(hashtextextended($1, 0))', [this.id]);
    return client;
  }
}
