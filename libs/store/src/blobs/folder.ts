/** Blobs as files, on one machine or on a disk that all brokers and managers share. */
import { access, constants, type FileHandle, mkdir, open, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { codeOf, GridloomError, invalid, messageOf } from '@gridloom/errors';
import { LIMITS } from '@gridloom/proto';
import { chunkCount } from './chunks.ts';
import type { ChunkId, ChunkWriter, OutsideStore, Upload } from './outside-store.ts';
import { mapSeveral, readAhead } from './overlap.ts';

async function withFile<Value>(
  opening: Promise<FileHandle>,
  use: (file: FileHandle) => Promise<Value>,
): Promise<Value> {
  const file = await opening;
  try {
    return await use(file);
  } finally {
    await file.close();
  }
}

/** A file outlasts a power cut only if its name does too. */
function syncNames(folder: string): Promise<void> {
  return withFile(open(folder, 'r'), (handle) => handle.sync());
}

async function writeAt(file: FileHandle, data: Buffer, position: number): Promise<void> {
  for (let at = 0; at < data.length;) at += (await file.write(data, at, data.length - at, position + at)).bytesWritten;
}

async function readAt(file: FileHandle, length: number, position: number): Promise<Buffer> {
  const data = Buffer.allocUnsafe(length);
  for (let at = 0; at < length;) {
    const { bytesRead } = await file.read(data, at, length - at, position + at);
    if (bytesRead === 0) throw new Error('its file has been cut short');
    at += bytesRead;
  }
  return data;
}

export class BlobFolder implements OutsideStore {
  readonly keepsChunksApart = false;
  /** The subfolders whose own names are known to be durable. */
  private readonly made = new Set<string>();

  private constructor(private readonly root: string) {}

  static async open(root: string): Promise<BlobFolder> {
    try {
      const highest = await mkdir(root, { recursive: true, mode: 0o700 });
      for (let made = root; highest && made.length >= highest.length; made = dirname(made))
        await syncNames(dirname(made));
      await access(root, constants.R_OK | constants.W_OK | constants.X_OK);
    } catch (error) {
      throw invalid(`the folder of the blob store cannot be used: ${messageOf(error)}`);
    }
    return new BlobFolder(root);
  }

  async putAll(uploads: Upload[]): Promise<void> {
    const put = ({ upload, data }: Upload): Promise<void> =>
      withFile(this.createFile(upload), async (file) => {
        await writeAt(file, data, 0);
        await file.datasync();
      });
    const folders = [...new Set(uploads.map(({ upload }) => dirname(this.pathOf(upload))))];
    await this.doing('write', mapSeveral(uploads, put));
    await this.doing('write', mapSeveral(folders, syncNames));
  }

  async create(upload: string): Promise<ChunkWriter> {
    const file = await this.doing('write', this.createFile(upload));
    const sync = async (): Promise<void> => {
      await file.datasync();
      await syncNames(dirname(this.pathOf(upload)));
    };
    return {
      write: (number, data) => this.doing('write', writeAt(file, data, number * LIMITS.blobChunkBytes)),
      sync: () => this.doing('write', sync()),
      close: () => this.doing('write', file.close()),
    };
  }

  async *read(upload: string, bytes: number, first: number): AsyncGenerator<Buffer> {
    const file = await this.doing('read', open(this.pathOf(upload), 'r'));
    try {
      yield* readAhead(first, chunkCount(bytes), (number) => {
        const position = number * LIMITS.blobChunkBytes;
        return this.doing('read', readAt(file, Math.min(LIMITS.blobChunkBytes, bytes - position), position));
      });
    } finally {
      await file.close();
    }
  }

  remove({ upload }: ChunkId): Promise<void> {
    return this.doing('remove', rm(this.pathOf(upload), { force: true }));
  }

  private pathOf(upload: string): string {
    return join(this.root, upload.slice(0, 2), upload);
  }

  /** It never makes the root anew: that is gone if its disk is, and the bytes would land on another. */
  private async createFile(upload: string): Promise<FileHandle> {
    const path = this.pathOf(upload);
    const folder = dirname(path);
    if (!this.made.has(folder)) {
      await mkdir(folder, 0o700).catch((error: unknown) => {
        if (codeOf(error) !== 'EEXIST') throw error;
      });
      await syncNames(this.root);
      this.made.add(folder);
    }
    return open(path, 'wx', 0o600).catch((error: unknown) => {
      this.made.delete(folder);
      throw error;
    });
  }

  /** The system's own errors would be taken for an outage of Postgres, and tried again for ever. */
  private async doing<Value>(verb: 'read' | 'write' | 'remove', work: Promise<Value>): Promise<Value> {
    try {
      return await work;
    } catch (error) {
      const hint = verb === 'read' && codeOf(error) === 'ENOENT' ? '; all brokers and managers must share it' : '';
      throw new GridloomError(
        'conflict',
        `could not ${verb} a blob in the blob store's folder: ${messageOf(error)}${hint}`,
      );
    }
  }
}
