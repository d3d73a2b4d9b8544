/**
 * Where blobs' bytes lie when they are not in Postgres. Whatever is put there has a row in `blob_chunks` first, with no
 * bytes. So a grid that moves out of Postgres still reads its old blobs, and one sweep finds what broken uploads left.
 */

/** A blob's bytes go by the random id of their upload, since their hash is known only at their end. */
export interface Upload {
  upload: string;
  data: Buffer;
}

export interface ChunkId {
  upload: string;
  number: number;
}

export interface ChunkWriter {
  write(number: number, data: Buffer): Promise<void>;
  /** Makes durable what was written. */
  sync(): Promise<void>;
  close(): Promise<void>;
}

export interface OutsideStore {
  /** Whether each chunk is a thing of its own, and so needs a row. Otherwise the first one's stands for all. */
  readonly keepsChunksApart: boolean;
  /** Resolves once all are durable. */
  putAll(uploads: Upload[]): Promise<void>;
  create(upload: string): Promise<ChunkWriter>;
  /** The chunks of a blob of `bytes`, from the one with the number `first`. */
  read(upload: string, bytes: number, first: number): AsyncIterable<Buffer>;
  /** What is not there is no error. */
  remove(chunk: ChunkId): Promise<void>;
}
