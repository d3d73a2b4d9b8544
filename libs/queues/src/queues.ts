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
}

export class Queues {
  /** To a pool's scheduler, by the pool's name. */
  readonly events: Channel<Event>;
  /** To a broker's gateway, by the broker's id. */
  readonly dispatches: Channel<Dispatch>;

  private constructor(
    private readonly backend: Backend,
    onError: (cause: unknown) => void,
  ) {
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

  static async open({ redisUrl, postgres, gridId }: QueueConfig, log: Log): Promise<Queues> {
    const warn = throttledWarning(log, 'the queues are failing; work between brokers waits until they are back');
    const onError = (cause: unknown): void => warn(messageOf(cause));
    const backend =
      redisUrl === undefined ? postgresBackend(postgres, onError) : await redisBackend(redisUrl, gridId, onError);
    return new Queues(backend, onError);
  }

  get kind(): Backend['kind'] {
    return this.backend.kind;
  }

  async ping(): Promise<void> {
    await this.backend.ping();
  }

  async close(): Promise<void> {
    await Promise.all([this.events.close(), this.dispatches.close()]);
    await this.backend.close();
  }
}
