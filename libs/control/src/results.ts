import { buffer } from 'node:stream/consumers';
import { GridloomError } from '@gridloom/errors';
import { blobOf, isCbor, type Payload, type Result, type TaskSelector, TaskState, withContent } from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { BlobControl } from './blobs.ts';
import { pageSize, wideCursor } from './paging.ts';
import { requireTask } from './picks.ts';
import type { Principal } from './principal.ts';
import type { SessionDirectory } from './session-directory.ts';

/** A page holds values up to the first size, and ends once they add up to the second. */
const PAGE_BYTES = { value: 2 ** 20, all: 4 * 2 ** 20 };

export interface ResultPage {
  /** A value that is still in a blob is too large for a page. */
  results: Result[];
  /** Where the page ends, even if it is the last. */
  cursor: string;
  more: boolean;
}

export interface OpenValue extends Pick<store.OpenBlob, 'bytes'> {
  encoding: 'json' | 'cbor' | 'raw';
  chunks: AsyncIterable<Buffer> | Iterable<Buffer>;
}

function encodingOf(value: Payload): OpenValue['encoding'] {
  if (isCbor(value)) return 'cbor';
  return (value.json ?? value.jsonBlob) === undefined ? 'raw' : 'json';
}

/** Results for clients that hold no stream and read no blobs. */
export class ResultControl {
  constructor(
    private readonly db: store.Database,
    private readonly directory: SessionDirectory,
    private readonly blobs: BlobControl,
  ) {}

  /** In the order of their commits. */
  async list(caller: Principal, sessionId: string, query: { cursor: string; limit: number }): Promise<ResultPage> {
    const { key } = await this.directory.identify(caller, sessionId);
    let after = wideCursor(query.cursor) ?? 0;
    const results: Result[] = [];
    let bytes = 0;
    for (const result of (await store.readResults(this.db, key, after)).slice(0, pageSize(query.limit))) {
      if (bytes > PAGE_BYTES.all) break;
      // What a failed task threw is stored in the place of a value.
      let value = result.state === TaskState.SUCCEEDED ? result.value : undefined;
      const blob = await this.openBlobOf(caller, value);
      if (value && blob && blob.bytes <= PAGE_BYTES.value) {
        value = withContent(value, await buffer(blob.chunks));
        bytes += blob.bytes;
      }
      results.push({ ...result, value });
      after = result.sequence;
    }
    const end = await store.readSessionEnd(this.db, key);
    return { results, cursor: String(after), more: results.length > 0 && after < (end?.lastSequence ?? 0) };
  }

  /** The bytes of one task's value, as they are stored. */
  async openValue(caller: Principal, sessionId: string, selector: TaskSelector): Promise<OpenValue> {
    const session = await this.directory.identify(caller, sessionId);
    const index = await requireTask(this.db, session, selector);
    const page = { sessionKey: session.key, fromIndex: index, limit: 1, selector: { index }, withValues: true };
    const [task] = await store.listTasks(this.db, page);
    if (task?.state !== TaskState.SUCCEEDED) throw new GridloomError('conflict', `task ${index} has not succeeded`);
    const { value = { json: 'null' } } = task.result ?? {};
    const inline = value.raw ?? value.cbor ?? Buffer.from(value.json ?? '');
    const content = (await this.openBlobOf(caller, value)) ?? { bytes: inline.length, chunks: [inline] };
    return { ...content, encoding: encodingOf(value) };
  }

  private async openBlobOf(caller: Principal, value: Payload | undefined): Promise<store.OpenBlob | undefined> {
    const hash = blobOf(value);
    return hash === undefined ? undefined : this.blobs.open(caller, { hash, offset: 0 }, '');
  }
}
