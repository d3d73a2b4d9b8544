import { BLOB_HASH } from '@gridloom/admission';
import { GridloomError, invalid } from '@gridloom/errors';
import { type GetBlobRequest, moveToBlob, type Payload, payloadBytes } from '@gridloom/proto';
import * as store from '@gridloom/store';
import { ownerInView, type Principal } from './principal.ts';

export class BlobControl {
  constructor(private readonly db: store.Database) {}

  put({ name }: Principal, pieces: AsyncIterable<Buffer> | Buffer[]): Promise<string> {
    return store.putBlob(this.db, name, pieces);
  }

  /** `instance` is what an engine says of itself. */
  async open(caller: Principal, { hash, offset }: GetBlobRequest, instance: string): Promise<store.OpenBlob> {
    const allowed = BLOB_HASH.test(hash) && (await this.mayRead(caller, hash, instance));
    const blob = allowed && (await store.openBlob(this.db, hash, offset));
    if (!blob) throw new GridloomError('not-found', `there is no blob ${JSON.stringify(hash.slice(0, 64))}`);
    return blob;
  }

  async has({ name }: Principal, hash: string): Promise<boolean> {
    return BLOB_HASH.test(hash) && (await store.claimBlobs(this.db, name, [hash])).size === 1;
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
    return moveToBlob(payload, (data) => this.put(caller, [data]));
  }

  private async mayRead(caller: Principal, hash: string, instance: string): Promise<boolean> {
    if (caller.role === 'engine') return store.engineMayReadBlob(this.db, instance, hash);
    return ownerInView(caller) === undefined || store.userMayReadBlob(this.db, caller.name, hash);
  }
}
