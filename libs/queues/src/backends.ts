/** The one door to BullMQ. Both backends look the same from outside. */
import { createPostgresBackend, DEFAULT_SCHEMA, type Job, Queue, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import pg from 'pg';
import { ConnectionWatch, setUp } from '@gridloom/store';
import { RedisMaster } from './redis-master.ts';

/** One batch of messages, as protobuf in base64. */
export interface JobData {
  batch: string;
}

export type QueueHandle = Pick<Queue<JobData>, 'close' | 'obliterate' | 'getWaitingCount'> & {
  add(name: 'batch', data: JobData): Promise<unknown>;
};
export type WorkerHandle = Pick<Worker<JobData>, 'run' | 'close'>;
type Handle = (job: Pick<Job<JobData>, 'data'>) => Promise<void>;

export interface Backend {
  readonly kind: 'redis' | 'postgres';
  queue(name: string): QueueHandle;
  worker(name: string, handle: Handle): WorkerHandle;
  ping(): Promise<unknown>;
  /** What is wrong with its server's settings. */
  readonly advice?: string | undefined;
  close(): Promise<void>;
}

/** A job is never wanted again: whatever it carried can be read from Postgres or from the engine. */
const QUEUE_OPTIONS = {
  // Its check writes to the console, past the log.
  skipVersionCheck: true,
  defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
  streams: { events: { maxLen: 10 } },
};
/** One job at a time keeps each sender's messages in order. */
const WORKER_OPTIONS = {
  autorun: false,
  skipVersionCheck: true,
  concurrency: 1,
  runRetryDelay: 500,
  maxStalledCount: 0,
};

/** A connection that owes an answer for this long is dead. An idle worker asks anew every five seconds. */
const SILENCE_MS = 7000;

export async function redisBackend(url: string, gridId: string, onError: (error: Error) => void): Promise<Backend> {
  const master = await RedisMaster.find(url, `gridloom:${gridId}`);
  const options = {
    ...master.clientOptions(),
    retryStrategy: () => 250,
    keepAlive: 10_000,
    connectTimeout: 5000,
    socketTimeout: SILENCE_MS,
  };
  const producer = new Redis(url, { ...options, lazyConnect: true, enableOfflineQueue: false, commandTimeout: 10_000 });
  let cause: Error | undefined;
  producer.on('error', (error) => (cause = error));
  const { prefix } = master;
  // A replica, and a server that is full, would still answer a PING.
  const ping = () => producer.set(`${prefix}:ping`, '', 'PX', 1000);
  try {
    await producer.connect();
    await producer.ping();
  } catch (error) {
    producer.disconnect();
    throw master.unreachable(cause ?? error);
  }
  const memory = await producer.info('memory').catch(() => '');
  const [, policy = 'noeviction'] = /maxmemory_policy:(\S+)/.exec(memory) ?? [];
  const consumer = new Redis(url, { ...options, maxRetriesPerRequest: null });
  for (const client of [producer, consumer]) client.on('error', onError);
  const stopFollowing = master.follow();

  return {
    kind: 'redis',
    advice:
      policy === 'noeviction'
        ? undefined
        : `Redis's maxmemory-policy is ${policy}; set it to noeviction, or engines will have to reconnect whenever it is full`,
    queue: (name) => new Queue<JobData>(name, { ...QUEUE_OPTIONS, prefix, connection: producer }).on('error', onError),
    worker: (name, handle) =>
      new Worker<JobData>(name, handle, { ...WORKER_OPTIONS, prefix, connection: consumer }).on('error', onError),
    ping,
    close() {
      stopFollowing();
      producer.disconnect();
      consumer.disconnect();
      return Promise.resolve();
    },
  };
}

export type PostgresConfig = Pick<pg.PoolConfig, 'connectionString' | 'connectionTimeoutMillis' | 'keepAlive'>;

/** All grids in a database have BullMQ's one schema, so `prefix` keeps their queues apart. */
export function postgresBackend(config: PostgresConfig, onError: (error: Error) => void, prefix = ''): Backend {
  // BullMQ puts a connection back even if its query timed out, so a dead one would be used again and again.
  const watch = new ConnectionWatch(config);
  const pool = watch
    .openPool({ max: 4, query_timeout: SILENCE_MS }, { search_path: DEFAULT_SCHEMA })
    .on('error', onError);
  // Each queue that is open listens to the pool.
  pool.setMaxListeners(0);
  return {
    kind: 'postgres',
    queue: (name) =>
      new Queue(prefix + name, { ...QUEUE_OPTIONS, connection: pool }, createPostgresBackend).on('error', onError),
    worker(name, handle) {
      // Left to make its own connections, BullMQ closes one with no listener for errors, and an error then ends the process.
      const connection = new pg.Pool({
        ...config,
        max: 3,
        query_timeout: SILENCE_MS,
        // eslint-disable-next-line @typescript-eslint/no-misused-promises -- the pool awaits it, though its types say not
        onConnect: (client) => setUp(client.on('error', onError), { search_path: DEFAULT_SCHEMA }),
      }).on('error', onError);
      const worker = new Worker(prefix + name, handle, { ...WORKER_OPTIONS, connection }, createPostgresBackend);
      let closed: Promise<void> | undefined;
      const close = (force?: boolean): Promise<void> =>
        (closed ??= worker.close(force).finally(() => connection.end()));
      // A worker that Postgres refused at its start keeps that error, and meets it again in a loop that never yields.
      // So any error ends the worker, and its channel makes a new one.
      const failed = new Promise<void>((resolve) =>
        worker.on('error', (error) => {
          onError(error);
          close(true).catch(onError);
          resolve();
        }),
      );
      // A pool that ends never answers those who wait for a connection, so the worker's own run may never end.
      return { run: () => Promise.race([worker.run(), failed]), close };
    },
    ping: () => pool.query('SELECT 1'),
    close() {
      watch.stop();
      return pool.end();
    },
  };
}
