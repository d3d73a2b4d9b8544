import type { QueueHandle } from './backends.ts';

const JOB_BYTES = 4 * 1024 * 1024;
/** Beyond this, messages are dropped. Their receivers see the gap and read the state again. */
const PENDING_BYTES = 32 * 1024 * 1024;
const IDLE_MS = 60_000;

export interface OutboxHooks {
  open(): QueueHandle;
  dropped(cause: unknown): void;
  /** It has closed its queue, and can be forgotten. */
  idle(): void;
}

/** Adds one job at a time to a queue, with all that has gathered meanwhile. So batches grow with load, and keep order. */
export class Outbox {
  private pending: Uint8Array[] = [];
  private pendingBytes = 0;
  private queue: QueueHandle | undefined;
  private flushing: Promise<void> | undefined;
  private readonly idleTimer = setTimeout(() => this.retire(), IDLE_MS).unref();

  constructor(private readonly hooks: OutboxHooks) {}

  /** Takes a batch message of one item. Protobuf reads several of them, joined, as one batch of all. */
  add(encoded: Uint8Array): void {
    if (this.pendingBytes > PENDING_BYTES) return this.hooks.dropped('too much is waiting to be queued');
    this.pending.push(encoded);
    this.pendingBytes += encoded.length;
    this.flushing ??= this.flush();
  }

  async close(): Promise<void> {
    clearTimeout(this.idleTimer);
    await this.flushing;
    await this.closeQueue();
  }

  private async flush(): Promise<void> {
    await new Promise(setImmediate);
    while (this.pending.length > 0) {
      const batch = this.takeBatch().toString('base64');
      try {
        await (this.queue ??= this.hooks.open()).add('batch', { batch });
      } catch (error) {
        this.hooks.dropped(error);
        // A queue that failed to start stays failed.
        void this.closeQueue();
      }
    }
    this.flushing = undefined;
    this.idleTimer.refresh();
  }

  private takeBatch(): Buffer {
    let bytes = 0;
    let count = 0;
    for (const encoded of this.pending) {
      if (bytes >= JOB_BYTES) break;
      bytes += encoded.length;
      count++;
    }
    this.pendingBytes -= bytes;
    return Buffer.concat(this.pending.splice(0, count), bytes);
  }

  private retire(): void {
    if (this.flushing) return;
    this.hooks.idle();
    void this.closeQueue();
  }

  private async closeQueue(): Promise<void> {
    const { queue } = this;
    this.queue = undefined;
    await queue?.close().catch(() => undefined);
  }
}
