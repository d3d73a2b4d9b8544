import { createHash, randomUUID } from 'node:crypto';
import { createReadStream, lstatSync, mkdirSync, readFileSync, realpathSync, renameSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { codeOf, fileError, GridloomError, invalid } from '@gridloom/errors';
import { foldersOf, LIMITS, type ListedFile, quotePath, type TaskOutputs } from '@gridloom/proto';
import { type Connection, readBlobs, taskBatches } from '@gridloom/rpc';
import { isWithin } from './find.ts';
import { filesIn } from './list-outputs.ts';
import { modeOf, SMALL_FILE_BYTES, writeNewFile } from './write.ts';

export interface OutputFolderOptions {
  /** Hears of each file that cannot be put in its place. The others still are. */
  onProblem: (task: number, message: string) => void;
  /** Picks files that are to be left as they are here. */
  skips?: (file: ListedFile) => boolean;
  signal?: AbortSignal | undefined;
}

interface Output extends ListedFile {
  task: number;
}

const FILES_AT_ONCE = 1000;
/** How many tasks are looked at to learn whether one came after another. */
const ANCESTORS = LIMITS.pageItems;

async function hashOf(place: string, bytes: number): Promise<string> {
  const digest = createHash('sha256');
  const pieces =
    bytes <= SMALL_FILE_BYTES
      ? [readFileSync(place)]
      : createReadStream(place, { highWaterMark: LIMITS.blobChunkBytes });
  for await (const piece of pieces) digest.update(piece as Buffer);
  return digest.digest('hex');
}

/** A folder that takes the outputs of one session. Each file appears whole or not at all, and only within the folder. */
export class OutputFolder {
  /** Of the files that are in place, whether or not they had to be written. */
  readonly saved = { files: 0, bytes: 0 };
  /** By path, the output that is there or on its way. */
  private readonly claims = new Map<string, Pick<Output, 'task' | 'hash'>>();
  private readonly ancestry = new Map<string, boolean>();
  private realRoot: string | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly sessionId: string,
    private readonly root: string,
    private readonly options: OutputFolderOptions,
  ) {}

  async save(tasks: Pick<TaskOutputs, 'index' | 'files'>[]): Promise<void> {
    let batch: Output[] = [];
    for (const { index: task, files: list } of tasks) {
      for (const file of list ? await filesIn(this.connection, list, this.options.signal) : []) {
        const output = { ...file, task };
        if (!(await this.claim(output)) || batch.push(output) < FILES_AT_ONCE) continue;
        await this.write(batch);
        batch = [];
      }
    }
    await this.write(batch);
  }

  /** Of two tasks that give one path, the one that waited for the other has the last word. Otherwise neither has. */
  private async claim(output: Output): Promise<boolean> {
    const { path, task, hash } = output;
    const earlier = this.claims.get(path);
    if (!earlier && this.options.skips?.(output)) return false;
    if (earlier && earlier.task !== task) {
      if (earlier.hash === hash || (await this.waitedFor(earlier.task, task))) return false;
      if (!(await this.waitedFor(task, earlier.task))) {
        const clash = `tasks ${earlier.task} and ${task} both give ${quotePath(path)}, with different contents`;
        this.options.onProblem(task, `${clash}; the file is that of task ${earlier.task}`);
        return false;
      }
    }
    this.claims.set(path, { task, hash });
    return true;
  }

  private async waitedFor(later: number, earlier: number): Promise<boolean> {
    const key = `${later} ${earlier}`;
    const known = this.ancestry.get(key) ?? (await this.searchAncestors(later, earlier));
    this.ancestry.set(key, known);
    return known;
  }

  private async searchAncestors(later: number, earlier: number): Promise<boolean> {
    const seen = new Set([later]);
    for (let indexes = [later]; indexes.length > 0;) {
      const next: number[] = [];
      for await (const tasks of taskBatches(
        this.connection,
        { sessionId: this.sessionId, indexes },
        this.options.signal,
      )) {
        for (const { first, last } of tasks.flatMap(({ after }) => after)) {
          if (first <= earlier && earlier <= last) return true;
          for (let index = first; index <= last && seen.size < ANCESTORS; index++) {
            if (!seen.has(index)) next.push(index);
            seen.add(index);
          }
        }
      }
      indexes = next;
    }
    return false;
  }

  private async write(batch: Output[]): Promise<void> {
    const made = new Set<string>();
    const wanted: Output[] = [];
    for (const output of batch) {
      if (this.claims.get(output.path)?.task !== output.task) continue;
      await this.attempt(output, async () => {
        this.makeFolders(output.path, made);
        if (await this.isThere(output)) this.count(output);
        else wanted.push(output);
      });
    }
    if (wanted.length === 0) return;
    const hashes = wanted.map(({ hash }) => hash);
    let next = 0;
    for await (const { pieces } of readBlobs(this.connection, hashes, this.options.signal)) {
      const output = wanted[next++] as Output;
      await this.attempt(output, () => this.replace(output, pieces));
    }
  }

  /** What goes wrong with the disk is one file's problem. What goes wrong with the grid is that of all. */
  private async attempt({ task, path }: Output, work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (this.options.signal?.aborted || (error instanceof GridloomError && error.code !== 'invalid')) throw error;
      const { message } = fileError(quotePath(path), error);
      this.options.onProblem(task, `an output of task ${task} was not saved: ${message}`);
    }
  }

  private makeFolders(path: string, made: Set<string>): void {
    if (this.realRoot === undefined) mkdirSync(this.root, { recursive: true });
    const root = (this.realRoot ??= realpathSync.native(this.root));
    for (const folder of foldersOf(path).filter((each) => !made.has(each))) {
      const place = join(root, folder);
      try {
        mkdirSync(place);
      } catch (error) {
        if (codeOf(error) !== 'EEXIST') throw error;
        if (!isWithin(root, realpathSync.native(place)))
          throw invalid(`${quotePath(path)}: ${quotePath(folder)} is a link that leads out of ${root}`);
      }
      made.add(folder);
    }
  }

  private placeOf({ path }: Output): string {
    return join(this.realRoot as string, path);
  }

  private async isThere(output: Output): Promise<boolean> {
    const place = this.placeOf(output);
    const stats = lstatSync(place, { throwIfNoEntry: false });
    if (!stats?.isFile() || stats.size !== output.bytes || ((stats.mode & 0o100) !== 0) !== output.executable)
      return false;
    return (await hashOf(place, stats.size).catch(() => undefined)) === output.hash;
  }

  /** A link in the file's place is replaced, and what it led to is left alone. */
  private async replace(output: Output, pieces: AsyncIterable<Buffer> | Iterable<Buffer>): Promise<void> {
    const place = this.placeOf(output);
    const draft = join(dirname(place), `.gridloom-${randomUUID()}`);
    const removeDraft = (): void => rmSync(draft, { force: true });
    process.on('exit', removeDraft);
    try {
      await writeNewFile(draft, output.bytes, modeOf(output), pieces);
      renameSync(draft, place);
      this.count(output);
    } catch (error) {
      removeDraft();
      throw error;
    } finally {
      process.off('exit', removeDraft);
    }
  }

  private count({ bytes }: Output): void {
    this.saved.files++;
    this.saved.bytes += bytes;
  }
}
