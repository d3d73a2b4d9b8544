import { GridloomError, invalid } from '@gridloom/errors';
import type { Files, ListedFile, Payload, TaskSpec } from '@gridloom/proto';
import { type Connection, hasBlobs } from '@gridloom/rpc';
import { findFiles, type Found, type FoundFile } from './find.ts';
import { packFileLists, uploadFiles } from './upload.ts';

/** A file system's clock is coarse, so one that was written this lately may be written again and look the same. */
const SETTLED_MS = 2000;
/** The grid keeps a blob that nothing uses for an hour, and an upload may take longer. */
const RENEWAL_MS = 20 * 60_000;

const keyOf = ({ paths }: Files): string => paths.join('\0');

function naming<Value>(work: Promise<Value>): Promise<Value> {
  return work.catch((error: unknown) => {
    throw error instanceof GridloomError && error.code === 'invalid' ? invalid(`inputs: ${error.message}`) : error;
  });
}

/** The submitter's files that commands name. Commands with the same `paths` share one search and one list. */
export class InputFiles {
  private lists = new Map<string, Payload>();
  private readonly stored = new Map<string, { file: ListedFile; version: string | undefined; atMs: number }>();

  constructor(private readonly root: string) {}

  /** Rejects if one of the files is missing. It reads none of them. */
  async check(wanted: Files[]): Promise<void> {
    await naming(this.find(wanted, undefined));
  }

  /** Stores the files as they are now. From then on, `attach` takes the tasks that have these. */
  async upload(connection: Connection, wanted: Files[], signal?: AbortSignal): Promise<void> {
    await connection.require(['files'], signal);
    const found = await naming(this.find(wanted, signal));
    await naming(this.store(connection, [...found.values()], signal));
    const lists = [...found.values()].map(({ files, folders }) => ({
      files: files.map(({ path }) => this.stored.get(path)?.file as ListedFile),
      folders,
    }));
    const payloads = await naming(packFileLists(connection, lists, signal));
    this.lists = new Map([...found.keys()].map((key, at) => [key, payloads[at] as Payload]));
  }

  attach(task: TaskSpec): TaskSpec {
    const { command } = task;
    if (!command?.files?.paths.length) return task;
    const files = { ...command.files, inputs: this.lists.get(keyOf(command.files)) };
    return { ...task, command: { ...command, files } };
  }

  /** Whether a file is one that was sent from here, just as it was. */
  wasSent({ path, hash, executable }: ListedFile): boolean {
    const sent = this.stored.get(path)?.file;
    return sent?.hash === hash && sent.executable === executable;
  }

  private async find(wanted: Files[], signal: AbortSignal | undefined): Promise<Map<string, Found>> {
    const found = new Map<string, Found>();
    for (const files of wanted) {
      const key = keyOf(files);
      if (key !== '' && !found.has(key)) found.set(key, await findFiles(this.root, files.paths, { signal }));
    }
    return found;
  }

  private async store(connection: Connection, found: Found[], signal: AbortSignal | undefined): Promise<void> {
    const atMs = Date.now();
    const fresh = new Map<string, FoundFile>();
    for (const file of found.flatMap(({ files }) => files)) {
      const known = this.stored.get(file.path);
      if (known?.version !== file.version || atMs - known.atMs > RENEWAL_MS) fresh.set(file.path, file);
    }
    const renew = (): void => {
      const hashes = [...this.stored.values()].map(({ file }) => file.hash);
      // If this fails, the grid will name the file that it has lost.
      hasBlobs(connection, hashes, signal).catch(() => undefined);
    };
    const timer = setInterval(renew, RENEWAL_MS);
    try {
      for await (const files of uploadFiles(connection, this.root, [...fresh.values()], signal)) {
        for (const file of files) {
          const { version, changedMs } = fresh.get(file.path) as FoundFile;
          this.stored.set(file.path, { file, version: atMs - changedMs > SETTLED_MS ? version : undefined, atMs });
        }
      }
    } finally {
      clearInterval(timer);
    }
  }
}
