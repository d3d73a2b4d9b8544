import { GridloomError } from '@gridloom/errors';
import { type Result, TaskState } from '@gridloom/proto';
import { type Connection, resultBatches, type Stored, type Submitter } from '@gridloom/rpc';
import { IndexSet } from './index-set.ts';
import { isInBlob, resultView, TaskError, withValues } from './results.ts';
import { decodePayload } from './values.ts';

/** One call of `map`. */
class Collection {
  readonly values: unknown[] = [];
  missing = 0;
  /** By position. A task that a person retries gives a second result, which replaces its first. */
  readonly answered = new IndexSet();
  /** Fires with the reason when the map can no longer succeed. */
  readonly failed = new AbortController();
  onComplete: (() => void) | undefined;
}

/** Consecutive tasks of one map. */
interface Range {
  first: number;
  count: number;
  collection: Collection;
  position: number;
}

/** The stream stays open this long after the last map, so that a loop of small maps does not open one each. */
const LINGER_MS = 500;

/** Reads one stream of a session's results for all of a client's maps, and hands each result to the map it is for. */
export class Collector {
  /** By index, since batches are stored one after another. */
  private ranges: Range[] = [];
  private readonly collections = new Set<Collection>();
  private stream: AbortController | undefined;
  private linger: NodeJS.Timeout | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly sessionId: string,
    private readonly submitter: Submitter,
  ) {}

  open(): Collection {
    clearTimeout(this.linger);
    const collection = new Collection();
    this.collections.add(collection);
    return collection;
  }

  expect(collection: Collection, { firstIndex, count, afterSequence }: Stored): void {
    if (!this.collections.has(collection)) return;
    this.ranges.push({ first: firstIndex, count, collection, position: collection.values.length });
    for (let i = 0; i < count; i++) collection.values.push(undefined);
    collection.missing += count;
    if (!this.stream) void this.follow((this.stream = new AbortController()), afterSequence);
  }

  close(collection: Collection): void {
    this.collections.delete(collection);
    if (this.ranges.length > 2 * this.collections.size) {
      this.ranges = this.ranges.filter((range) => this.collections.has(range.collection));
    }
    if (this.collections.size > 0) return;
    this.linger = setTimeout(() => {
      this.stream?.abort();
      this.stream = undefined;
    }, LINGER_MS).unref();
  }

  private async follow(stream: AbortController, afterSequence: number): Promise<void> {
    let cause: unknown = new GridloomError('conflict', `session ${this.sessionId} has ended`);
    try {
      for await (const results of resultBatches(this.connection, this.sessionId, afterSequence, stream.signal)) {
        await this.distribute(results, stream.signal);
      }
    } catch (error) {
      cause = error;
    }
    if (this.stream !== stream) return;
    this.stream = undefined;
    for (const collection of this.collections) if (collection.missing > 0) collection.failed.abort(cause);
  }

  private async distribute(results: Result[], signal: AbortSignal): Promise<void> {
    const inBlobs: Result[] = [];
    let waited = false;
    for (const result of results) {
      let range = this.rangeOf(result.index);
      if (!range && !waited) {
        // A quick task's result can overtake the answer that says which indexes its batch got.
        await this.submitter.answered();
        waited = true;
        range = this.rangeOf(result.index);
      }
      if (!range || !this.collections.has(range.collection)) continue;
      // Those behind it wait too, since one may replace it.
      if (inBlobs.length > 0 || isInBlob(result)) inBlobs.push(result);
      else this.hand(result, range);
    }
    if (inBlobs.length === 0) return;
    for await (const result of withValues(this.connection, inBlobs, signal)) {
      const range = this.rangeOf(result.index);
      if (range) this.hand(result, range);
    }
  }

  private hand(result: Result, range: Range): void {
    const { collection } = range;
    const position = range.position + result.index - range.first;
    if (result.state !== TaskState.SUCCEEDED)
      collection.failed.abort(new TaskError(this.sessionId, resultView(result), position));
    collection.values[position] = decodePayload(result.value);
    if (collection.answered.add(position) && --collection.missing === 0) collection.onComplete?.();
  }

  private rangeOf(index: number): Range | undefined {
    for (let low = 0, high = this.ranges.length - 1; low <= high;) {
      const middle = (low + high) >> 1;
      const range = this.ranges[middle] as Range;
      if (index < range.first) high = middle - 1;
      else if (index >= range.first + range.count) low = middle + 1;
      else return range;
    }
    return undefined;
  }
}
