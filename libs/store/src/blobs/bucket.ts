/** The little of S3 that blobs need. */
import { setTimeout as sleep } from 'node:timers/promises';
import { AwsClient } from 'aws4fetch';
import { GridloomError, invalid, messageOf } from '@gridloom/errors';
import { chunkCount, chunksIn } from './chunks.ts';
import type { ChunkId, ChunkWriter, OutsideStore, Upload } from './outside-store.ts';
import { mapSeveral, readAhead } from './overlap.ts';

export interface BucketConfig {
  /** Of the bucket, or of a folder in it. */
  url: string;
  region: string;
  accessKey: string;
  secretKey: string;
}

const TIMEOUT_MS = 30_000;
const RETRY_MS = [100, 500];

export class Bucket implements OutsideStore {
  readonly keepsChunksApart = true;
  private readonly base: string;
  private readonly signer: AwsClient;

  constructor({ url, region, accessKey, secretKey }: BucketConfig) {
    const parsed = URL.canParse(url) ? new URL(url) : undefined;
    if (!parsed || !/^https?:$/.test(parsed.protocol) || parsed.username || parsed.password || parsed.search)
      throw invalid(
        'the URL of the blob store must look like https://HOST/BUCKET, with no user or query, or like file:///FOLDER',
      );
    this.base = parsed.href.replace(/\/?$/, '/');
    this.signer = new AwsClient({ accessKeyId: accessKey, secretAccessKey: secretKey, region, service: 's3' });
  }

  async putAll(uploads: Upload[]): Promise<void> {
    await mapSeveral(uploads.flatMap(chunksIn), (chunk) => this.request('PUT', chunk, chunk.data));
  }

  create(upload: string): Promise<ChunkWriter> {
    return Promise.resolve({
      write: async (number, data) => {
        await this.request('PUT', { upload, number }, data);
      },
      sync: () => Promise.resolve(),
      close: () => Promise.resolve(),
    });
  }

  read(upload: string, bytes: number, first: number): AsyncIterable<Buffer> {
    return readAhead(first, chunkCount(bytes), (number) => this.request('GET', { upload, number }));
  }

  async remove(chunk: ChunkId): Promise<void> {
    await this.request('DELETE', chunk);
  }

  private async request(method: string, { upload, number }: ChunkId, body?: Buffer): Promise<Buffer> {
    for (let tries = 0; ; tries++) {
      let cause: string;
      try {
        const { url, headers } = await this.signer.sign(`${this.base}${upload}/${number}`, { method });
        const signal = AbortSignal.timeout(TIMEOUT_MS);
        const response = await fetch(url, { method, headers, body, signal, redirect: 'manual' });
        const data = Buffer.from(await response.arrayBuffer());
        if (response.ok) return data;
        cause = `it answered ${response.status} ${/<Code>(\w+)</.exec(data.toString())?.[1] ?? ''}`.trim();
        if (response.status < 500 && response.status !== 429)
          throw new GridloomError('conflict', `the blob store refused a ${method}: ${cause}`);
      } catch (error) {
        if (error instanceof GridloomError) throw error;
        cause = messageOf(error instanceof Error ? (error.cause ?? error) : error);
      }
      if (tries === RETRY_MS.length) throw new GridloomError('unreachable', `the blob store is out of reach: ${cause}`);
      await sleep(RETRY_MS[tries]);
    }
  }
}
