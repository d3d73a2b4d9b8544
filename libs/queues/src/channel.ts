import { setTimeout as sleep } from 'node:timers/promises';
import type { Backend, QueueHandle, WorkerHandle } from './backends.ts';
import { Outbox } from './outbox.ts';

export interface Codec<Message> {
  encode(message: Message): Uint8Array;
  decode(batch: Buffer): Message[];
}

export interface Consumer {
  close(): Promise<void>;
}

const RESTART_MS = 500;

/** One kind of queue, of which there is one for each pool or broker. A message may be lost or repeated on the way. */
export class Channel<Message> {
  private readonly outboxes = new Map<string, Outbox>();

  constructor(
    private readonly backend: Backend,
    private readonly kind: string,
    private readonly codec: Codec<Message>,
    private readonly onError: (cause: unknown) => void,
  ) {}

  send(to: string, message: Message): void {
    let outbox = this.outboxes.get(to);
    if (!outbox) {
      outbox = new Outbox({
        open: () => this.backend.queue(this.queueName(to)),
        dropped: this.onError,
        idle: () => this.outboxes.delete(to),
      });
      this.outboxes.set(to, outbox);
    }
    outbox.add(this.codec.encode(message));
  }

  consume(as: string, receive: (messages: Message[]) => void | Promise<void>): Consumer {
    const closing = new AbortController();
    let worker: WorkerHandle | undefined;
    const work = async (): Promise<void> => {
      while (!closing.signal.aborted) {
        worker = this.backend.worker(this.queueName(as), async ({ data }) => {
          await receive(this.codec.decode(Buffer.from(data.batch, 'base64')));
        });
        await worker.run().catch(this.onError);
        // Closing may wait on a dead connection, and the next worker need not.
        worker.close(true).catch(this.onError);
        await sleep(RESTART_MS, undefined, { signal: closing.signal }).catch(() => undefined);
      }
    };
    void work();
    return {
      close: async () => {
        closing.abort();
        await worker?.close(true).catch(this.onError);
      },
    };
  }

  /** How many jobs wait. */
  depth(of: string): Promise<number> {
    return this.withQueue(of, (queue) => queue.getWaitingCount());
  }

  /** Deletes a queue that nobody will read again. */
  remove(of: string): Promise<void> {
    return this.withQueue(of, (queue) => queue.obliterate({ force: true }));
  }

  async close(): Promise<void> {
    await Promise.all([...this.outboxes.values()].map((outbox) => outbox.close()));
  }

  private async withQueue<Value>(of: string, use: (queue: QueueHandle) => Promise<Value>): Promise<Value> {
    const queue = this.backend.queue(this.queueName(of));
    try {
      return await use(queue);
    } finally {
      await queue.close();
    }
  }

  private queueName(of: string): string {
    return `${this.kind}-${of}`;
  }
}
