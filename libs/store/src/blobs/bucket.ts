/** The little of S3 that blobs need. */
import { setTimeout as sleep } from 'node:timers/promises';
import { AwsV4Signer } from 'aws4fetch';
import { GridloomError, invalid, messageOf } from '@gridloom/errors';
import { chunkCount, chunksIn } from './chunks.ts';
import type { ChunkId, ChunkWriter, OutsideStore, Upload } from './outside-store.ts';
import { mapSeveral, readAhead } from './overlap.ts';

export interface BucketConfig {
  /** Of the bucket, or of a folder in it. */
  url: string;
  region: string;
  /** Without them, it has whatever AWS's own tools would find: variables, files, a pod's identity, or a machine's role. */
  keys: Credentials | undefined;
}

interface Credentials {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

type Provider = (options?: { forceRefresh?: boolean }) => Promise<Credentials>;

const TIMEOUT_MS = 30_000;
const RETRY_MS = [100, 500];
/** Refusals that say nothing against the request itself. */
const PASSING = /^(RequestTimeout|IncompleteBody|OperationAborted|SlowDown)$/;
const STALE_CREDENTIALS = /^(ExpiredToken|InvalidToken|TokenRefreshRequired)$/;

export class Bucket implements OutsideStore {
  readonly keepsChunksApart = true;

  private constructor(
    private readonly base: string,
    private readonly region: string,
    private readonly credentials: Provider,
  ) {}

  static async open({ url, region, keys }: BucketConfig): Promise<Bucket> {
    const parsed = URL.canParse(url) ? new URL(url) : undefined;
    if (!parsed || !/^https?:$/.test(parsed.protocol) || parsed.username || parsed.password || parsed.search)
      throw invalid(
        'the URL of the blob store must look like https://HOST/BUCKET, with no user or query, or like file:///FOLDER',
      );
    const credentials: Provider = keys
      ? () => Promise.resolve(keys)
      : (await import('@aws-sdk/credential-provider-node')).defaultProvider({ clientConfig: { region } });
    await credentials().catch((error: unknown) => {
      const remedy =
        "set GRIDLOOM_BLOB_ACCESS_KEY and GRIDLOOM_BLOB_SECRET_KEY, or give it a role as for AWS's own tools";
      throw new GridloomError('unreachable', `the blob store has no credentials (${messageOf(error)}); ${remedy}`);
    });
    return new Bucket(parsed.href.replace(/\/?$/, '/'), region, credentials);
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
    for (let [tries, code] = [0, '']; ; tries++) {
      let cause: string;
      try {
        const credentials = await this.credentials({ forceRefresh: STALE_CREDENTIALS.test(code) });
        const target = { url: `${this.base}${upload}/${number}`, method, region: this.region, service: 's3' };
        const { url, headers } = await new AwsV4Signer({ ...credentials, ...target }).sign();
        const signal = AbortSignal.timeout(TIMEOUT_MS);
        const response = await fetch(url, { method, headers, body, signal, redirect: 'manual' });
        const data = Buffer.from(await response.arrayBuffer());
        if (response.ok) return data;
        code = /<Code>(\w+)</.exec(data.toString())?.[1] ?? '';
        // S3 itself deletes what is not there, but some of its kin say so.
        if (method === 'DELETE' && response.status === 404 && code !== 'NoSuchBucket') return data;
        cause = `it answered ${response.status} ${code}`.trim();
        const mayPass = [408, 429].includes(response.status) || PASSING.test(code) || STALE_CREDENTIALS.test(code);
        if (response.status < 500 && !mayPass)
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
