import { statfsSync } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { messageOf } from '@gridloom/errors';
import { findFiles, outputPages, packFileLists, uploadFiles } from '@gridloom/files';
import {
  type FileList,
  type Files,
  type IndexRange,
  LIMITS,
  type ListedFile,
  Outcome,
  parseFileList,
  type Payload,
  type TaskOutputs,
  TaskState,
} from '@gridloom/proto';
import type { Connection } from '@gridloom/rpc';
import type { Cache } from '../../cache/cache.ts';
import type { CacheFolder } from '../../cache/folder.ts';
import { Leases } from '../../cache/leases.ts';
import type { Ending } from '../../tasks/held-task.ts';
import { FreshFolder, withRemark } from './fresh-folder.ts';
import { ClashError, InputWriter } from './input-writer.ts';

export interface FolderParts {
  cache: Cache;
  folder: CacheFolder;
  blobs: Connection;
}

/** A file system refuses writes a little before its last block is taken. */
const FULL_DISK_BYTES = 64 * 1024;
const LISTS_AT_ONCE = 16;

/** A source was retried just as the task was on its way here, so the task has to wait for it again. */
class SourceRetriedError extends Error {}
class NoOutputsError extends Error {}

function* pagesOf(ranges: IndexRange[]): Generator<number[]> {
  let page: number[] = [];
  for (const { first, last } of ranges) {
    for (let index = first; index <= last; index++) {
      if (page.push(index) < LIMITS.pageItems) continue;
      yield page;
      page = [];
    }
  }
  if (page.length > 0) yield page;
}

const nameOf = ({ index, name }: TaskOutputs): string => `task ${index}${name === '' ? '' : ` (${name})`}`;

/** The folder of a task that has inputs or outputs. */
export class TaskFolder extends FreshFolder {
  constructor(
    private readonly parts: FolderParts,
    private readonly sessionId: string,
    private readonly files: Files,
    private readonly signal: AbortSignal,
  ) {
    super(parts.folder);
  }

  /** Puts the inputs here. Returns how the attempt has ended if it cannot. */
  async fill(): Promise<Ending | undefined> {
    const { inputs, sources } = this.files;
    const writer = new InputWriter(this.path, this.parts, this.signal);
    try {
      if (inputs) await writer.add(await this.read(inputs), 'the submitter');
      for (const indexes of pagesOf(sources.flatMap(({ range }) => range ?? []))) {
        for await (const tasks of outputPages(this.parts.blobs, { sessionId: this.sessionId, indexes }, this.signal))
          while (tasks.length > 0) await this.addOutputs(writer, tasks.splice(0, LISTS_AT_ONCE));
      }
      await writer.flush();
      return undefined;
    } catch (error) {
      if (error instanceof SourceRetriedError) return { outcome: Outcome.STOPPED, error: error.message };
      const final = error instanceof ClashError || error instanceof NoOutputsError;
      return { outcome: Outcome.FAILED, final, error: `inputs: ${messageOf(error)}` };
    }
  }

  async conclude(ending: Ending): Promise<Ending> {
    if (ending.outcome === Outcome.FAILED && this.isDiskFull()) return withRemark(ending, "its engine's disk is full");
    if (ending.outcome !== Outcome.SUCCEEDED || this.files.outputs.length === 0) return ending;
    try {
      // Many programs do not notice a write that has failed.
      if (this.isDiskFull()) throw new Error("its engine's disk is full, so they may have been cut short");
      return { ...ending, value: await this.storeOutputs() };
    } catch (error) {
      return { ...ending, outcome: Outcome.FAILED, error: `outputs: ${messageOf(error)}` };
    }
  }

  private async addOutputs(writer: InputWriter, tasks: TaskOutputs[]): Promise<void> {
    const giving = tasks.filter(({ state }) => state !== TaskState.SKIPPED);
    const lists = await Promise.all(
      giving.map(async (task) => {
        if (task.state !== TaskState.SUCCEEDED) throw new SourceRetriedError(`${nameOf(task)} has been retried`);
        if (!task.files) throw new NoOutputsError(`${nameOf(task)} has no outputs to take`);
        return [await this.read(task.files), nameOf(task)] as const;
      }),
    );
    for (const [list, source] of lists) await writer.add(list, source);
  }

  private async read({ json = '', jsonBlob }: Payload): Promise<FileList> {
    if (jsonBlob === undefined) return parseFileList(json);
    const leases = new Leases(this.parts.cache, this.signal);
    try {
      return parseFileList(await readFile((await leases.file(jsonBlob, 'small-file')).path, 'utf8'));
    } finally {
      leases.release();
    }
  }

  private async storeOutputs(): Promise<Payload | undefined> {
    const { parts, path, signal } = this;
    const found = await findFiles(path, this.files.outputs, { confined: true, signal });
    const files: ListedFile[] = [];
    for await (const some of uploadFiles(parts.blobs, path, found.files, signal)) files.push(...some);
    return (await packFileLists(parts.blobs, [{ files }], signal))[0];
  }

  private isDiskFull(): boolean {
    try {
      const { blocks, bavail, bfree, bsize } = statfsSync(this.path);
      return blocks > 0 && (process.getuid?.() === 0 ? bfree : bavail) * bsize < FULL_DISK_BYTES;
    } catch {
      return false;
    }
  }
}
