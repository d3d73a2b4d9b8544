import { LIMITS } from '@gridloom/proto';

/** One can be on the wire while the broker stores another. */
const BATCHES_AT_ONCE = 2;

interface Question<Item, Answer> {
  item: Item;
  bytes: number;
  signal: AbortSignal | undefined;
  resolve(answer: Answer): void;
  reject(error: unknown): void;
}

/**
 * Makes one call of many questions. A batch is whatever has gathered while the last ones were on their way, so a lone
 * question goes at once, and a flood in full batches with no timer.
 */
export class Batcher<Item, Answer> {
  private readonly waiting: Question<Item, Answer>[] = [];
  private senders = 0;

  /** `send` gives an answer for each item. */
  constructor(private readonly send: (items: Item[], signal: AbortSignal) => Promise<Answer[]>) {}

  /** `bytes` must fit in a batch. */
  ask(item: Item, bytes: number, signal?: AbortSignal): Promise<Answer> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ item, bytes, signal, resolve, reject });
      if (this.senders < BATCHES_AT_ONCE) void this.sendAll();
    });
  }

  private async sendAll(): Promise<void> {
    this.senders++;
    await new Promise(setImmediate);
    for (let batch = this.take(); batch.length > 0; batch = this.take()) await this.sendOne(batch);
    this.senders--;
  }

  private take(): Question<Item, Answer>[] {
    const batch: Question<Item, Answer>[] = [];
    let [taken, bytes] = [0, 0];
    for (const question of this.waiting) {
      if (question.signal?.aborted) question.reject(question.signal.reason);
      else if (batch.length === LIMITS.batchBlobs || (bytes += question.bytes) > LIMITS.blobBatchBytes) break;
      else batch.push(question);
      taken++;
    }
    this.waiting.splice(0, taken);
    return batch;
  }

  private async sendOne(batch: Question<Item, Answer>[]): Promise<void> {
    const signals = [...new Set(batch.map(({ signal }) => signal))];
    const unwanted = new AbortController();
    const giveUp = (): void => {
      for (const question of batch) if (question.signal?.aborted) question.reject(question.signal.reason);
      if (signals.every((signal) => signal?.aborted)) unwanted.abort();
    };
    for (const signal of signals) signal?.addEventListener('abort', giveUp);
    try {
      const items = batch.map(({ item }) => item);
      const answers = await this.send(items, unwanted.signal);
      batch.forEach((question, at) => question.resolve(answers[at] as Answer));
    } catch (error) {
      for (const question of batch) question.reject(error);
    }
    for (const signal of signals) signal?.removeEventListener('abort', giveUp);
  }
}
