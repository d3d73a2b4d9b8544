import { notePassed } from '@gridloom/processes';
import { Allowance, type Connection, type IncomingBlob, readBlobs } from '@gridloom/rpc';

const STREAMS_AT_ONCE = 8;
/** Of the small blobs of one batch, so many may be on their way to disk before the next is taken. */
const WRITES_AT_ONCE = 16;

interface Wanted {
  hash: string;
  /** It never rejects. */
  take: (blob: IncomingBlob) => Promise<void>;
  fail: (error: unknown) => void;
}

/** All that an engine fetches. What is asked for at about the same time comes in batches, as fast as it is taken. */
export class Downloads {
  fetchedBytes = 0;
  private readonly wanted: Wanted[] = [];
  private readonly streams = new Allowance(STREAMS_AT_ONCE);

  constructor(private readonly connection: Connection) {}

  /** `write` is to read all its pieces. */
  save(hash: string, write: (blob: IncomingBlob) => Promise<void>): Promise<void> {
    return this.ask(hash, (blob) => {
      const writing = (): Promise<void> => write({ ...blob, pieces: this.counted(blob) });
      return blob.whole ? writing() : this.streams.run(1, writing);
    });
  }

  /** The bytes of a blob that is small enough to come whole, and otherwise only its size. */
  peek(hash: string): Promise<{ bytes: number; data: Buffer | undefined }> {
    return this.ask(hash, async (blob) => {
      let data: Buffer | undefined;
      if (blob.whole) for await (const piece of this.counted(blob)) data = piece;
      return { bytes: blob.bytes, data };
    });
  }

  private ask<Value>(hash: string, use: (blob: IncomingBlob) => Promise<Value>): Promise<Value> {
    return new Promise((resolve, fail) => {
      const take = (blob: IncomingBlob): Promise<void> => use(blob).then(resolve, fail);
      if (this.wanted.push({ hash, take, fail }) === 1) setImmediate(() => void this.fetch(this.wanted.splice(0)));
    });
  }

  private async *counted({ pieces }: IncomingBlob): AsyncGenerator<Buffer> {
    for await (const piece of pieces) {
      this.fetchedBytes += piece.length;
      notePassed(piece.length);
      yield piece;
    }
  }

  private async fetch(wanted: Wanted[]): Promise<void> {
    const writes: Promise<void>[] = [];
    let at = 0;
    try {
      for await (const blob of readBlobs(
        this.connection,
        wanted.map(({ hash }) => hash),
      )) {
        const taking = (wanted[at++] as Wanted).take(blob);
        if (blob.whole && writes.push(taking) === WRITES_AT_ONCE) await writes.shift();
      }
    } catch (error) {
      for (const { fail } of wanted.slice(at)) fail(error);
    }
  }
}
