import { BLOB_HASH } from '@gridloom/admission';
import { GridloomError, invalid } from '@gridloom/errors';
import { moveToBlob, type Payload, payloadBytes } from '@gridloom/proto';
import { type Database, missingBlobs, openBlob, putBlob } from '@gridloom/store';

export class BlobControl {
  constructor(private readonly db: Database) {}

  put(pieces: AsyncIterable<Buffer>): Promise<string> {
    return putBlob(this.db, pieces);
  }

  async open(hash: string): Promise<AsyncIterable<Buffer>> {
    const chunks = BLOB_HASH.test(hash) ? await openBlob(this.db, hash) : undefined;
    if (!chunks) throw new GridloomError('not-found', `there is no blob ${JSON.stringify(hash.slice(0, 64))}`);
    return chunks;
  }

  async has(hash: string): Promise<boolean> {
    return BLOB_HASH.test(hash) && (await missingBlobs(this.db, [hash])).length === 0;
  }

  async requireAll(hashes: string[]): Promise<void> {
    const [missing] = await missingBlobs(this.db, hashes);
    if (missing !== undefined) throw invalid(`there is no blob ${missing}; store it with PutBlob first`);
  }

  /** The payload itself if it has at most `inlineBytes`, and otherwise a blob of it. */
  async shrink(payload: Payload, inlineBytes: number): Promise<Payload> {
    if (payloadBytes(payload) <= inlineBytes) return payload;
    return moveToBlob(payload, (data) => putBlob(this.db, [data]));
  }
}
