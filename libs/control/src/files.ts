import { text } from 'node:stream/consumers';
import { checkText } from '@gridloom/admission';
import { GridloomError, invalid } from '@gridloom/errors';
import {
  type AttemptEnd,
  type FileList,
  LIMITS,
  type ListedFile,
  type ListOutputsRequest,
  type ListOutputsResponse,
  Outcome,
  parseFileList,
  type Payload,
  quotePath,
  type SessionReport,
  type TaskSelector,
  type TaskSpec,
} from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { OutputFile } from '@gridloom/views';
import type { BlobControl } from './blobs.ts';
import type { FeatureControl } from './features.ts';
import { badCursor, MAX_INDEX, numberCursor, pageSize } from './paging.ts';
import { requireTask, requireTasks } from './picks.ts';
import type { Principal } from './principal.ts';
import { noSuchSession, type SessionDirectory } from './session-directory.ts';

const HASHES_AT_ONCE = 5000;
const REMEMBERED_LISTS = 10_000;

/** Whether trying again would not help. */
const isRefusal = (error: unknown): error is GridloomError =>
  error instanceof GridloomError && error.code !== 'unreachable';

export function givesFiles({ outcome, exitCode, value }: AttemptEnd): boolean {
  return exitCode !== undefined && value !== undefined && outcome === Outcome.SUCCEEDED;
}

/** The files of commands. Their bytes are blobs, so what is left to do is to tie each blob to its session. */
export class FileControl {
  /** Lists in blobs that a session has taken. All the batches of a repeat name the same one. */
  private readonly admitted = new Set<string>();

  constructor(
    private readonly db: store.Database,
    private readonly directory: SessionDirectory,
    private readonly blobs: BlobControl,
    private readonly features: FeatureControl,
  ) {}

  /** Checks the inputs of tasks that are about to be stored, and keeps their files. */
  async admit(caller: Principal, sessionId: string, tasks: TaskSpec[]): Promise<void> {
    await this.features.require(['files']);
    const inline = new Map<string, Payload>();
    const stored = new Set<string>();
    for (const [at, { command }] of tasks.entries()) {
      const { files } = command ?? {};
      if (files?.paths.length && !files.inputs)
        throw invalid(`tasks[${at}].inputs: its paths come with no list of files`);
      if (!files?.inputs) continue;
      if (files.inputs.json === undefined && files.inputs.jsonBlob === undefined)
        throw invalid(`tasks[${at}].inputs: a list of files must be JSON`);
      const { json, jsonBlob } = files.inputs;
      if (json !== undefined) inline.set(json, files.inputs);
      else if (jsonBlob !== undefined && !this.admitted.has(`${sessionId} ${jsonBlob}`)) stored.add(jsonBlob);
    }
    try {
      await this.keep(caller, sessionId, [...inline.values(), ...[...stored].map((jsonBlob) => ({ jsonBlob }))]);
    } catch (error) {
      throw isRefusal(error) ? invalid(`inputs: ${error.message}`) : error;
    }
    if (this.admitted.size >= REMEMBERED_LISTS) this.admitted.clear();
    for (const hash of stored) this.admitted.add(`${sessionId} ${hash}`);
  }

  /**
   * Keeps the files that an engine's commands gave, before their ends go to the scheduler. So whoever sees a result can
   * read its files. An attempt whose files are not all there has failed.
   */
  async keepOutputs(engine: Principal, { sessionId, ends }: SessionReport): Promise<void> {
    const keep = async (some: AttemptEnd[]): Promise<void> => {
      try {
        await this.keep(
          engine,
          sessionId,
          some.flatMap(({ value }) => value ?? []),
        );
      } catch (error) {
        if (!isRefusal(error)) throw error;
        if (some.length > 1) for (const end of some) await keep([end]);
        else
          for (const end of some)
            Object.assign(end, { outcome: Outcome.FAILED, value: undefined, error: `outputs: ${error.message}` });
      }
    };
    await keep(ends.filter(givesFiles));
  }

  /** `instance` is what an engine says of itself. */
  async listOutputs(caller: Principal, request: ListOutputsRequest, instance = ''): Promise<ListOutputsResponse> {
    const { sessionId: id, tasks: selector, cursor } = request;
    if (request.indexes.length > LIMITS.pageItems) throw invalid(`indexes: there may be at most ${LIMITS.pageItems}`);
    const key = await this.keyOf(caller, id, instance);
    if (selector && request.indexes.length > 0) throw invalid('give tasks or indexes, not both');
    if (selector) await requireTasks(this.db, { id, key }, selector);
    const indexes = request.indexes.length > 0 ? request.indexes.filter((index) => index <= MAX_INDEX) : undefined;
    const page = { sessionKey: key, fromIndex: numberCursor(cursor) ?? 0, selector, indexes };
    const { tasks, more } = await store.listOutputs(this.db, page);
    return { tasks, nextCursor: more ? String((tasks.at(-1)?.index ?? 0) + 1) : '' };
  }

  /** The same file by file. A cursor is a task's index, and how many of its files have been listed. */
  async listFiles(
    caller: Principal,
    sessionId: string,
    tasks: TaskSelector | undefined,
    query: { cursor: string; limit: number },
  ): Promise<{ items: OutputFile[]; nextCursor: string }> {
    const [first = 0, listed = 0, ...rest] = query.cursor.split('.').map(numberCursor);
    if (rest.length > 0) throw badCursor();
    const page = await this.listOutputs(caller, { sessionId, tasks, indexes: [], cursor: String(first) });
    const items: OutputFile[] = [];
    for (const { index, files: list } of page.tasks) {
      const { files } = list ? await this.read(list) : { files: [] };
      for (let at = index === first ? listed : 0; at < files.length; at++) {
        if (items.length === pageSize(query.limit)) return { items, nextCursor: `${index}.${at}` };
        items.push({ task: index, ...(files[at] as ListedFile) });
      }
    }
    return { items, nextCursor: page.nextCursor };
  }

  async openOutput(
    caller: Principal,
    sessionId: string,
    selector: TaskSelector,
    path: string,
  ): Promise<store.OpenBlob> {
    const session = await this.directory.identify(caller, sessionId);
    const index = await requireTask(this.db, session, selector);
    const [task] = (await store.listOutputs(this.db, { sessionKey: session.key, fromIndex: 0, indexes: [index] }))
      .tasks;
    const file = task?.files && (await this.read(task.files)).files.find((each) => each.path === path);
    if (!file) throw new GridloomError('not-found', `task ${index} has given no file ${quotePath(path)}`);
    return this.blobs.open(caller, { hash: file.hash, offset: 0 }, '');
  }

  private async read({ json = '', jsonBlob }: Payload): Promise<FileList> {
    return parseFileList(jsonBlob === undefined ? json : await this.textOf(jsonBlob));
  }

  private async textOf(hash: string): Promise<string> {
    const blob = await store.openBlob(this.db, hash, 0);
    if (!blob) throw new GridloomError('not-found', `the list of files ${hash} is gone`);
    return text(blob.chunks);
  }

  private async keyOf(caller: Principal, id: string, instance: string): Promise<number> {
    if (caller.role !== 'engine') return (await this.directory.identify(caller, id)).key;
    checkText(id, 'sessionId');
    const key = await store.keyIfHeld(this.db, id, instance);
    if (key === undefined) throw noSuchSession(id);
    return key;
  }

  /** Knowing a hash is not enough: the caller must have stored each list and each file. */
  private async keep(caller: Principal, sessionId: string, lists: Payload[]): Promise<void> {
    const listHashes = lists.flatMap(({ jsonBlob }) => jsonBlob ?? []);
    await this.blobs.requireAll(caller, listHashes, LIMITS.fileListBytes);
    let pending: ListedFile[] = [];
    for (const list of lists) {
      for (const file of (await this.read(list)).files) {
        if (pending.push(file) < HASHES_AT_ONCE) continue;
        await this.keepFiles(caller, sessionId, pending, []);
        pending = [];
      }
    }
    if (pending.length + listHashes.length > 0) await this.keepFiles(caller, sessionId, pending, listHashes);
  }

  private async keepFiles(
    caller: Principal,
    sessionId: string,
    files: ListedFile[],
    listHashes: string[],
  ): Promise<void> {
    const hashes = [...new Set(files.map(({ hash }) => hash))];
    const sizes = await store.claimBlobs(this.db, caller.name, hashes);
    for (const { path, hash, bytes } of files) {
      const size = sizes.get(hash);
      if (size === undefined)
        throw invalid(`${quotePath(path)} is in no blob: store it first, and use it within an hour`);
      if (size !== bytes) throw invalid(`${quotePath(path)} has ${size} bytes, and its list says ${bytes}`);
    }
    await store.keepFiles(this.db, sessionId, [...hashes, ...listHashes]);
  }
}
