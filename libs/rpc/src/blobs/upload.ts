/** Storing blobs. */
import { createHash } from 'node:crypto';
import type { Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { invalid } from '@gridloom/errors';
import { BLOB_SERVICE, LIMITS } from '@gridloom/proto';
import type { Line } from '../channel.ts';
import type { Connection } from '../connection.ts';
import { Allowance } from './allowance.ts';
import { callForBatch } from './batch-calls.ts';
import { Batcher } from './batcher.ts';

/** So much is worth having on its way: two batches, and a third that gathers. */
export const UPLOADING_BYTES = 3 * LIMITS.blobBatchBytes;
/** A source counts as at least this, since it may be an open file. */
const SOURCE_WEIGHT_BYTES = 48 * 1024;
const SOURCES_HASHED_AT_ONCE = 8;
const REMEMBERED_VALUES = 1024;
const SAMPLE_BYTES = 16;

/** Gives the same bytes from their start each time that it is called. */
export type BlobSource = () => AsyncIterable<Buffer> | Iterable<Buffer>;

export function* piecesOf(data: Buffer): Generator<Buffer> {
  for (let at = 0; at < data.length; at += LIMITS.blobChunkBytes) yield data.subarray(at, at + LIMITS.blobChunkBytes);
}

function stream({ client, metadata }: Line, source: BlobSource, stop: AbortSignal): Promise<string> {
  const { path, requestSerialize, responseDeserialize } = BLOB_SERVICE.putBlob;
  return new Promise((resolve, reject) => {
    const answered = new AbortController();
    const call = client.makeClientStreamRequest(
      path,
      requestSerialize,
      responseDeserialize,
      metadata,
      (error, answer) => {
        if (error) reject(error);
        else resolve(answer?.hash ?? '');
        answered.abort();
      },
    );
    stop.addEventListener('abort', () => call.cancel());
    async function* requests(): AsyncGenerator<{ data: Buffer }> {
      for await (const data of source()) yield { data };
    }
    pipeline(requests, call as Writable, { signal: answered.signal }).catch((error: unknown) => {
      if (answered.signal.aborted) return;
      reject(error instanceof Error ? error : new Error(String(error)));
      call.cancel();
    });
  });
}

/** Equal bytes have equal samples, and others seldom do. */
function sampleOf(data: Buffer): string {
  const at = (start: number): string => data.toString('latin1', start, start + SAMPLE_BYTES);
  return `${data.length}${at(0)}${at(data.length >> 1)}${at(data.length - SAMPLE_BYTES)}`;
}

function checkValueSize(data: Buffer): void {
  if (data.length > LIMITS.valueBytes)
    throw invalid(`${data.length} bytes is over the limit of ${LIMITS.valueBytes / 2 ** 20} MiB`);
}

interface Measured {
  hash: string;
  bytes: number;
}

async function measure(source: BlobSource, signal?: AbortSignal): Promise<Measured> {
  const digest = createHash('sha256');
  let bytes = 0;
  for await (const data of source()) {
    signal?.throwIfAborted();
    if ((bytes += data.length) > LIMITS.blobBytes)
      throw invalid(`it is over the limit of ${LIMITS.blobBytes / 2 ** 30} GiB`);
    digest.update(data);
  }
  return { hash: digest.digest('hex'), bytes };
}

const changed = (): Error => invalid('it changed while it was being uploaded');

/** What is asked of it at about the same time travels together. */
export class BlobUploader {
  private readonly puts = new Batcher<Buffer, string>((blobs, signal) => this.putBatch(blobs, signal));
  private readonly questions = new Batcher<string, boolean>((hashes, signal) => this.askBatch(hashes, signal));
  /** By sample, the uploads of the latest values. */
  private readonly latest = new Map<string, Promise<unknown>>();

  constructor(private readonly connection: Connection) {}

  /**
   * Stores a value, and returns its hash. Most values are new, and the broker has to hash them anyway; so one is hashed
   * here only if it looks like an earlier one, in order to spare its upload.
   */
  async put(data: Buffer, signal?: AbortSignal): Promise<string> {
    checkValueSize(data);
    const sample = sampleOf(data);
    const earlier = this.latest.get(sample);
    if (earlier) {
      const hash = createHash('sha256').update(data).digest('hex');
      await earlier;
      return (await this.has(hash, signal)) ? hash : this.send(data, signal);
    }
    const sending = this.send(data, signal);
    this.latest.set(
      sample,
      sending.catch(() => undefined),
    );
    const [oldest = ''] = this.latest.keys();
    if (this.latest.size > REMEMBERED_VALUES) this.latest.delete(oldest);
    return sending;
  }

  has(hash: string, signal?: AbortSignal): Promise<boolean> {
    return this.questions.ask(hash, 0, signal);
  }

  async sendMeasured(source: BlobSource, { hash, bytes }: Measured, signal?: AbortSignal): Promise<void> {
    if (bytes > LIMITS.wholeBlobBytes) {
      if ((await this.sendStream(source, signal)) !== hash) throw changed();
      return;
    }
    const data = Buffer.allocUnsafe(bytes);
    let at = 0;
    for await (const piece of source()) {
      if (at + piece.length > bytes) throw changed();
      at += piece.copy(data, at);
    }
    if (at < bytes || (await this.send(data, signal)) !== hash) throw changed();
  }

  sendStream(source: BlobSource, signal?: AbortSignal): Promise<string> {
    return this.connection.retry(signal, (line, stop) => stream(line, source, stop));
  }

  private send(data: Buffer, signal?: AbortSignal): Promise<string> {
    if (data.length <= LIMITS.wholeBlobBytes) return this.puts.ask(data, data.length, signal);
    return this.sendStream(() => piecesOf(data), signal);
  }

  private async putBatch(blobs: Buffer[], signal: AbortSignal): Promise<string[]> {
    const { hashes = [] } = (await callForBatch(this.connection, BLOB_SERVICE.putBlobs, { blobs }, signal)) ?? {};
    for (const data of blobs.slice(hashes.length)) hashes.push(await this.sendStream(() => piecesOf(data), signal));
    return hashes;
  }

  private async askBatch(hashes: string[], signal: AbortSignal): Promise<boolean[]> {
    const { stored = [] } = (await callForBatch(this.connection, BLOB_SERVICE.hasBlobs, { hashes }, signal)) ?? {};
    for (const hash of hashes.slice(stored.length))
      stored.push((await this.connection.call(BLOB_SERVICE.hasBlob, { hash }, signal)).stored);
    return stored;
  }
}

const uploaders = new WeakMap<Connection, BlobUploader>();

export function uploaderOf(connection: Connection): BlobUploader {
  const uploader = uploaders.get(connection) ?? new BlobUploader(connection);
  uploaders.set(connection, uploader);
  return uploader;
}

/** For each, whether the caller has stored it. Those that it has are kept for another hour. */
export function hasBlobs(connection: Connection, hashes: string[], signal?: AbortSignal): Promise<boolean[]> {
  const uploader = uploaderOf(connection);
  return Promise.all(hashes.map((hash) => uploader.has(hash, signal)));
}

/** Returns the hash. Bytes that the grid has already are not sent again. Calls that overlap share their batches. */
export async function putBlobFrom(connection: Connection, source: BlobSource, signal?: AbortSignal): Promise<string> {
  const measured = await measure(source, signal);
  const uploader = uploaderOf(connection);
  if (!(await uploader.has(measured.hash, signal))) await uploader.sendMeasured(source, measured, signal);
  return measured.hash;
}

/** For a module or the like, which whoever reads it holds in memory, and which the grid may well have from another run. */
export async function putBlob(connection: Connection, data: Buffer, signal?: AbortSignal): Promise<string> {
  checkValueSize(data);
  return putBlobFrom(connection, () => piecesOf(data), signal);
}

/** The same as `putBlobFrom` for any number, in bounded memory. */
export async function putBlobsFrom(
  connection: Connection,
  sources: BlobSource[],
  signal?: AbortSignal,
): Promise<string[]> {
  const uploader = uploaderOf(connection);
  const measured = await new Allowance(SOURCES_HASHED_AT_ONCE).map(
    sources,
    () => 1,
    async (source) => ({ source, ...(await measure(source, signal)) }),
  );
  const distinct = new Map(measured.map((found) => [found.hash, found]));
  const stored = await hasBlobs(connection, [...distinct.keys()], signal);
  await new Allowance(UPLOADING_BYTES).map(
    [...distinct.values()].filter((_, at) => !stored[at]),
    ({ bytes }) => Math.min(Math.max(bytes, SOURCE_WEIGHT_BYTES), LIMITS.blobBatchBytes),
    (found) => uploader.sendMeasured(found.source, found, signal),
  );
  return measured.map(({ hash }) => hash);
}
