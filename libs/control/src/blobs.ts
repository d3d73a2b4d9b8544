import { BLOB_HASH } from '@gridloom/admission';
import { GridloomError, invalid } from '@gridloom/errors';
import { moveToBlob, type Payload, payloadBytes } from '@gridloom/proto';
import * as store from '@gridloom/store';
import { ownerInView, type Principal } from './principal.ts';

export class BlobControl {
  constructor(private readonly db: store.Database) {}

  put({ name }: Principal, pieces: AsyncIterable<Buffer> | Buffer[]): Promise<string> {
    return store.putBlob(this.db, name, pieces);
  }

  /** `instance` is what an engine says of itself. */
  async open(caller: Principal, hash: string, instance: string): Promise<AsyncIterable<Buffer>> {
    const chunks =
      BLOB_HASH.test(hash) && (await this.mayRead(caller, hash, instance)) && (await store.openBlob(this.db, hash));
    if (!chunks) throw new GridloomError('not-found', `there is no blob ${JSON.stringify(hash.slice(0, 64))}`);
    return chunks;
  }

  async has({ name }: Principal, hash: string): Promise<boolean> {
    return BLOB_HASH.test(hash) && (await store.unclaimedBlobs(this.db, name, [hash])).length === 0;
  }

  async requireAll({ name }: Principal, hashes: string[]): Promise<void> {
    const [missing] = await store.unclaimedBlobs(this.db, name, hashes);
    if (missing !== undefined) throw invalid(`there is no blob ${missing}; store it with PutBlob first`);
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
