import { messageOf } from '@gridloom/errors';
import { type Dispatch, DispatchBatch, type Event, EventBatch } from '@gridloom/proto';
import { type Log, throttledWarning } from '@gridloom/telemetry';
import { type Backend, postgresBackend, type PostgresConfig, redisBackend } from './backends.ts';
import { Channel } from './channel.ts';

export interface QueueConfig {
  /** Without it, the queues are in Postgres. */
  redisUrl: string | undefined;
  postgres: PostgresConfig;
  gridId: string;
  /** Whether the database may have other grids. */
  sharesDatabase: boolean;
}

const QUIET_MS = 200;

const CHORES = ['webhooks', 'purge', 'retention', 'sweep'] as const;
export type Chore = (typeof CHORES)[number];
/** There is one maintenance queue, and this is whom it goes to. */
export const MAINTENANCE = 'managers';

export class Queues {
  /** To a pool's scheduler, by the pool's name. */
  readonly events: Channel<Event>;
  /** To a broker's gateway, by the broker's id. */
  readonly dispatches: Channel<Dispatch>;
  readonly maintenance: Channel<Chore>;

  private constructor(
    private readonly backend: Backend,
    onError: (cause: unknown) => void,
    private readonly closing: AbortController,
  ) {
    this.maintenance = new Channel<Chore>(
      backend,
      'maintenance',
      {
        encode: (chore) => Buffer.from(`${chore} `),
        decode: (batch) => CHORES.filter((chore) => batch.toString().split(' ').includes(chore)),
      },
      onError,
    );
    this.events = new Channel<Event>(
      backend,
      'events',
      {
        encode: (event) => EventBatch.encode({ events: [event] }).finish(),
        decode: (batch) => EventBatch.decode(batch).events,
      },
      onError,
    );
    this.dispatches = new Channel<Dispatch>(
      backend,
      'dispatch',
      {
        encode: (dispatch) => DispatchBatch.encode({ dispatches: [dispatch] }).finish(),
        decode: (batch) => DispatchBatch.decode(batch).dispatches,
      },
      onError,
    );
  }

  static async open({ redisUrl, postgres, gridId, sharesDatabase }: QueueConfig, log: Log): Promise<Queues> {
    const warn = throttledWarning(log, 'the queues are failing; work between brokers waits until they are back');
    const closing = new AbortController();
    const onError = (cause: unknown): void => {
      // A connection that is closed on purpose reports that too, and a moment before the queues themselves close.
      setTimeout(() => closing.signal.aborted || warn(messageOf(cause)), QUIET_MS).unref();
    };
    const backend =
      redisUrl === undefined
        ? postgresBackend(postgres, onError, sharesDatabase ? `${gridId}-` : '')
        : await redisBackend(redisUrl, gridId, onError);
    if (backend.advice) log.warn(backend.advice);
    return new Queues(backend, onError, closing);
  }

  get kind(): Backend['kind'] {
    return this.backend.kind;
  }

  async ping(): Promise<void> {
    await this.backend.ping();
  }

  async close(): Promise<void> {
    this.closing.abort();
    await Promise.all([this.events.close(), this.dispatches.close(), this.maintenance.close()]);
    await this.backend.close();
  }
}
