import { checkTasks, checkText, hasFiles, isGated, withFileNeeds } from '@gridloom/admission';
import { codeOf, invalid } from '@gridloom/errors';
import {
  blobOf,
  type CancelTasksRequest,
  isCbor,
  LIMITS,
  type ListEngineCommandsRequest,
  type ListEngineCommandsResponse,
  type ListLogsRequest,
  type ListLogsResponse,
  type ListTasksRequest,
  type ListTasksResponse,
  type MigrateTasksRequest,
  type MigrateTasksResponse,
  payloadBytes,
  type SubmitTasksRequest,
  type SubmitTasksResponse,
  type TaskSelector,
  type TaskSpec,
  type WithdrawTasksRequest,
  type WithdrawTasksResponse,
} from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { BlobControl } from './blobs.ts';
import type { Dependencies } from './dependencies.ts';
import { checkTakesCbor } from './features.ts';
import type { FileControl } from './files.ts';
import { badCursor, cutPage, MAX_INDEX, numberCursor, pageSize } from './paging.ts';
import type { Audit } from './audit.ts';
import { pickTasks, requireTask, requireTasks } from './picks.ts';
import type { Principal } from './principal.ts';
import type { ReferenceControl } from './references.ts';
import type { Schedulers } from './schedulers.ts';
import type { SessionDirectory } from './session-directory.ts';

const ENGINE_COMMANDS = 100;
const HANDED_OVER = { tasks: 32, length: 2048 };

/** The inputs of a batch that is small and plain enough to travel with the news of it. */
function plainInputs(tasks: TaskSpec[]): string[] | undefined {
  const isPlain = (task: TaskSpec): boolean =>
    (task.input?.json?.length ?? Infinity) <= HANDED_OVER.length &&
    !task.needs &&
    task.affinity === '' &&
    task.data.length === 0 &&
    !isGated(task);
  return tasks.length <= HANDED_OVER.tasks && tasks.every(isPlain)
    ? tasks.map(({ input }) => input?.json ?? '')
    : undefined;
}

function logCursor(cursor: string, firstIndex: number): store.LogRange['after'] {
  if (cursor === '') return [Math.min(firstIndex, MAX_INDEX), 0, 0];
  const [index, attempt, number, ...rest] = cursor.split('.').map(numberCursor);
  if (index === undefined || attempt === undefined || number === undefined || rest.length > 0) throw badCursor();
  return [index, attempt, number];
}

export class TaskControl {
  constructor(
    private readonly db: store.Database,
    private readonly directory: SessionDirectory,
    private readonly schedulers: Schedulers,
    private readonly audit: Audit,
    private readonly blobs: BlobControl,
    private readonly dependencies: Dependencies,
    private readonly files: FileControl,
    private readonly references: ReferenceControl,
  ) {}

  async submit(caller: Principal, { sessionId, tasks, key }: SubmitTasksRequest): Promise<SubmitTasksResponse> {
    const session = await this.directory.recall(caller, sessionId);
    checkText(key, 'key');
    if (tasks.length > LIMITS.batchTasks) throw invalid(`tasks: a batch may have at most ${LIMITS.batchTasks}`);
    checkTasks(tasks, session.takes);
    await this.blobs.quotas.requireRoom(caller);
    if (tasks.some(hasFiles)) {
      await this.files.admit(caller, session.id, tasks);
      tasks = tasks.map(withFileNeeds);
    }
    if (tasks.some(({ input }) => isCbor(input))) checkTakesCbor(this.directory.valuesOf(session));

    const hashes = new Set<string>();
    const data = new Set<string>();
    for (const task of tasks) {
      if (task.input && payloadBytes(task.input) > LIMITS.inlinePayloadBytes) {
        task.input = await this.blobs.shrink(caller, task.input, LIMITS.inlinePayloadBytes);
      }
      const hash = blobOf(task.input);
      if (hash !== undefined) hashes.add(hash);
      for (const element of task.data) data.add(element);
    }
    await this.blobs.requireAll(caller, [...hashes], LIMITS.valueBytes);
    const sizes = await this.blobs.requireAll(caller, [...data]);
    const large = new Set([...data].filter((hash) => (sizes.get(hash) ?? 0) > LIMITS.smallDataBytes));

    const referred = await this.references.admit(caller, session, tasks);
    const gated = tasks.filter(isGated);
    const waits = await this.dependencies.outside(
      caller,
      gated.flatMap(({ after }) => after),
      session.id,
    );
    const storeWith = (sql: store.Sql) =>
      this.dependencies.store(sql, session, tasks, waits, { key: key || undefined, large }, referred);
    const storing = gated.length > 0 ? this.db.transaction(storeWith) : storeWith(this.db.hot);
    const { firstIndex, afterSequence, stateVersion } = await storing.catch(async (error: unknown) => {
      if (codeOf(error) === 'conflict') await this.directory.refuseIfLost(caller, sessionId);
      throw error;
    });
    this.db.history.acknowledged.noteSession(session.key, { tasks: firstIndex + tasks.length });
    const inputs = plainInputs(tasks);
    const submitted = inputs &&
      stateVersion !== undefined && { sessionKey: session.key, firstIndex, stateVersion, inputs };
    this.schedulers.notify(session.pool, submitted ? { submitted } : { sessionChanged: session.key });
    return { firstIndex, afterSequence };
  }

  async cancel(caller: Principal, { sessionId, tasks: selector = {} }: CancelTasksRequest): Promise<void> {
    const session = await this.directory.identify(caller, sessionId);
    const tasks = await pickTasks(this.db, session, selector);
    await this.audit.recordIfForeign(caller, 'session.cancel-tasks', session, tasks);
    await this.schedulers.ask(session.pool, { kind: 'cancel-tasks', sessionKey: session.key, tasks });
  }

  async withdraw(caller: Principal, request: WithdrawTasksRequest): Promise<WithdrawTasksResponse> {
    const session = await this.directory.identify(caller, request.sessionId);
    if (request.indexes.length > LIMITS.pageItems) throw invalid(`indexes: there may be at most ${LIMITS.pageItems}`);
    const indexes = request.indexes.filter((index) => index <= MAX_INDEX);
    await this.audit.recordIfForeign(caller, 'session.withdraw-tasks', session, { indexes });
    await this.schedulers.ask(session.pool, { kind: 'withdraw-tasks', sessionKey: session.key, indexes });
    return { indexes: await store.selectWithdrawn(this.db, session.key, indexes) };
  }

  async migrate(caller: Principal, { sessionId, tasks }: MigrateTasksRequest): Promise<MigrateTasksResponse> {
    const session = await this.directory.identify(caller, sessionId);
    if (tasks) await requireTasks(this.db, session, tasks);
    await this.audit.recordIfForeign(caller, 'session.migrate-tasks', session, tasks);
    const answer = await this.schedulers.ask(session.pool, { kind: 'migrate-tasks', sessionKey: session.key, tasks });
    return { count: 0, ...answer };
  }

  async list(caller: Principal, request: ListTasksRequest): Promise<ListTasksResponse> {
    const { identity, session } = await this.directory.read(caller, request.sessionId);
    const { tasks: selector, withValues, cursor, limit } = request;
    if (request.indexes.length > LIMITS.pageItems) throw invalid(`indexes: there may be at most ${LIMITS.pageItems}`);
    const indexes = request.indexes.length > 0 ? request.indexes.filter((index) => index <= MAX_INDEX) : undefined;
    if (selector) await requireTasks(this.db, identity, selector);
    const page = { sessionKey: identity.key, fromIndex: numberCursor(cursor) ?? 0, limit: pageSize(limit) };
    const tasks = await store.listTasks(this.db, { ...page, selector, indexes, withValues });
    const next = (tasks.at(-1)?.index ?? Infinity) + 1;
    const more =
      next < (session.counts?.total ?? 0) &&
      selector?.index === undefined &&
      (indexes?.some((index) => index >= next) ?? true);
    return { tasks, nextCursor: more ? String(next) : '' };
  }

  async indexOf(caller: Principal, sessionId: string, selector: TaskSelector): Promise<number> {
    return requireTask(this.db, await this.directory.identify(caller, sessionId), selector);
  }

  async engineCommands(
    caller: Principal,
    { sessionId, cursor }: ListEngineCommandsRequest,
  ): Promise<ListEngineCommandsResponse> {
    const { key } = await this.directory.identify(caller, sessionId);
    const found = await store.listEngineCommandRuns(this.db, key, numberCursor(cursor) ?? 0, ENGINE_COMMANDS + 1);
    const { items, nextCursor } = cutPage(found, ENGINE_COMMANDS, ({ id }) => String(id));
    return { runs: items.map(({ run }) => run), nextCursor };
  }

  async logs(
    caller: Principal,
    { sessionId, firstIndex, lastIndex, finalOnly, cursor }: ListLogsRequest,
  ): Promise<ListLogsResponse> {
    const { key } = await this.directory.identify(caller, sessionId);
    const range = { after: logCursor(cursor, firstIndex), lastIndex: Math.min(lastIndex, MAX_INDEX), finalOnly };
    const { chunks, more } = await store.readLogs(this.db, { sessionKey: key, ...range });
    const last = chunks.at(-1);
    return { chunks, more, cursor: last ? `${last.index}.${last.attempt}.${last.number}` : cursor };
  }
}
