import { notePassed } from '@gridloom/processes';
import { free, inBlob, LIMITS, type Payload } from '@gridloom/proto';
import { Allowance, type Connection, uploaderOf, UPLOADING_BYTES } from '@gridloom/rpc';
import type { SpooledResult } from '../tasks/held-task.ts';

const STREAMS_AT_ONCE = 4;

/** Stores the large results of all slots. Each is read from its spool only when its turn has come. */
export class ResultUploads {
  private readonly wholes = new Allowance(UPLOADING_BYTES);
  private readonly streams = new Allowance(STREAMS_AT_ONCE);

  constructor(private readonly connection: Connection) {}

  /** Once `signal` has fired, it reads no more of the result. */
  async store(result: SpooledResult, signal: AbortSignal): Promise<Payload> {
    const { bytes } = result;
    const uploader = uploaderOf(this.connection);
    const read = (from: number, length: number): Buffer => {
      signal.throwIfAborted();
      notePassed(length);
      return result.read(from, length);
    };
    function* pieces(): Generator<Buffer> {
      for (let at = 0; at < bytes; at += LIMITS.blobChunkBytes)
        yield read(at, Math.min(LIMITS.blobChunkBytes, bytes - at));
    }
    const putWhole = async (): Promise<string> => {
      const data = read(0, bytes);
      const hash = await uploader.put(data, signal);
      free(data);
      return hash;
    };
    const hash = await (bytes <= LIMITS.wholeBlobBytes
      ? this.wholes.run(bytes, putWhole)
      : this.streams.run(1, () => uploader.sendStream(pieces, signal)));
    return inBlob(result.encoding, hash);
  }
}
