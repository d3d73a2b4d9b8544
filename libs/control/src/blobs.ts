import { BLOB_HASH } from '@gridloom/admission';
import { GridloomError, invalid } from '@gridloom/errors';
import { type BlobContent, type GetBlobRequest, LIMITS, moveToBlob, type Payload, payloadBytes } from '@gridloom/proto';
import * as store from '@gridloom/store';
import { ownerInView, type Principal } from './principal.ts';
import type { Quotas } from './quotas.ts';
import { RecentBlobs } from './recent-blobs.ts';

const NO_BYTES = Buffer.alloc(0);
const RECENT_BYTES = 32 * 2 ** 20;

const isHash = (text: string): boolean => BLOB_HASH.test(text);
const noSuchBlob = (hash: string): string => `there is no blob ${JSON.stringify(hash.slice(0, 64))}`;

function checkBatch(items: unknown[], field: string): void {
  if (items.length > LIMITS.batchBlobs) throw invalid(`${field}: there may be at most ${LIMITS.batchBlobs}`);
}

function readerOf(caller: Principal, instance: string): store.BlobReader {
  return caller.role === 'engine' ? { instance } : { owner: ownerInView(caller) };
}

export class BlobControl {
  private readonly recent = new RecentBlobs(RECENT_BYTES);

  constructor(
    private readonly db: store.Database,
    readonly quotas: Quotas,
  ) {}

  async put(caller: Principal, pieces: AsyncIterable<Buffer> | Buffer[]): Promise<string> {
    await this.quotas.requireRoom(caller);
    return store.putBlob(this.db, caller.name, pieces);
  }

  async putAll(caller: Principal, blobs: Buffer[]): Promise<string[]> {
    checkBatch(blobs, 'blobs');
    await this.quotas.requireRoom(caller);
    const hashes = await store.putBlobs(this.db, caller.name, blobs);
    hashes.forEach((hash, at) => this.recent.add(hash, blobs[at] as Buffer));
    return hashes;
  }

  /** `instance` is what an engine says of itself. */
  async open(caller: Principal, { hash, offset }: GetBlobRequest, instance: string): Promise<store.OpenBlob> {
    const blob = BLOB_HASH.test(hash) && (await store.openBlob(this.db, hash, offset, readerOf(caller, instance)));
    if (!blob) throw new GridloomError('not-found', noSuchBlob(hash));
    return blob;
  }

  /** As many of the first as fit in a message. */
  async readFirst(caller: Principal, hashes: string[], instance: string): Promise<BlobContent[]> {
    checkBatch(hashes, 'hashes');
    const found = await store.findBlobs(this.db, readerOf(caller, instance), hashes.filter(isHash));
    const whole: store.StoredBlob[] = [];
    let count = 0;
    for (let bytes = 0; count < hashes.length; count++) {
      const blob = found.get(hashes[count] as string);
      if (!blob || blob.bytes > LIMITS.wholeBlobBytes) continue;
      if ((bytes += blob.bytes) > LIMITS.blobBatchBytes) break;
      whole.push(blob);
    }
    const recent = new Map(whole.map(({ hash }) => [hash, this.recent.get(hash)]));
    const read = await store.readBlobs(
      this.db,
      whole.filter(({ hash }) => !recent.get(hash)),
    );
    return hashes.slice(0, count).map((hash) => {
      const [blob, content = NO_BYTES] = [found.get(hash), recent.get(hash) ?? read.get(hash)];
      if (!blob) return { data: NO_BYTES, totalBytes: 0, error: noSuchBlob(hash) };
      if (content instanceof Error) return { data: NO_BYTES, totalBytes: blob.bytes, error: content.message };
      return { data: content, totalBytes: blob.bytes, error: '' };
    });
  }

  async has({ name }: Principal, hashes: string[]): Promise<boolean[]> {
    checkBatch(hashes, 'hashes');
    const claimed = await store.claimBlobs(this.db, name, hashes.filter(isHash));
    return hashes.map((hash) => claimed.has(hash));
  }

  /** Returns their sizes. */
  async requireAll({ name }: Principal, hashes: string[], maxBytes = Infinity): Promise<Map<string, number>> {
    const sizes = await store.claimBlobs(this.db, name, hashes);
    for (const hash of hashes) {
      const bytes = sizes.get(hash);
      if (bytes === undefined) throw invalid(`there is no blob ${hash}: store it first, and use it within an hour`);
      if (bytes > maxBytes) throw invalid(`blob ${hash} is over the limit of ${maxBytes / 2 ** 20} MiB for a value`);
    }
    return sizes;
  }

  /** The payload itself if it has at most `inlineBytes`, and otherwise a blob of it. */
  async shrink(caller: Principal, payload: Payload, inlineBytes: number): Promise<Payload> {
    if (payloadBytes(payload) <= inlineBytes) return payload;
    return moveToBlob(payload, async (data) => (await this.putAll(caller, [data]))[0] as string);
  }
}
