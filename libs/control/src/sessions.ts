import {
  checkPoolSettings,
  checkRange,
  checkSessionSpec,
  checkTasks,
  checkText,
  hasFiles,
  idleOptionsWarning,
  withFileNeeds,
} from '@gridloom/admission';
import { GridloomError, invalid } from '@gridloom/errors';
import type { Workload } from '@gridloom/formats';
import {
  featuresOf,
  LIMITS,
  type ListSessionsRequest,
  type ListSessionsResponse,
  type OpenSessionRequest,
  quotePath,
  type Session,
  type SessionSpec,
  type TaskSpec,
  type UpdateSessionRequest,
  workBytes,
} from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { BlobControl } from './blobs.ts';
import type { Dependencies } from './dependencies.ts';
import type { FeatureControl } from './features.ts';
import type { LibraryControl } from './libraries.ts';
import { resolveRuntime } from './runtime.ts';
import { cutPage, pageSize, wideCursor } from './paging.ts';
import { ownerInView, type Principal, requirePool } from './principal.ts';
import type { Audit } from './audit.ts';
import type { Schedulers } from './schedulers.ts';
import type { SessionDirectory } from './session-directory.ts';
import { targetFor } from './webhooks.ts';

/** Of a session that is stored in one transaction. */
const WHOLE_SESSION_TASKS = 1_000_000;

function* batchesOf(tasks: Iterable<TaskSpec>): Generator<TaskSpec[]> {
  let batch: TaskSpec[] = [];
  let bytes = 0;
  for (const task of tasks) {
    batch.push(task);
    bytes += workBytes(task);
    if (batch.length < LIMITS.batchTasks && bytes < LIMITS.batchBytes) continue;
    yield batch;
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}

export class SessionControl {
  constructor(
    private readonly db: store.Database,
    private readonly directory: SessionDirectory,
    private readonly schedulers: Schedulers,
    private readonly audit: Audit,
    private readonly code: { blobs: BlobControl; libraries: LibraryControl; features: FeatureControl },
    private readonly dependencies: Dependencies,
  ) {}

  async open(caller: Principal, request: OpenSessionRequest): Promise<Session> {
    checkText(request.key, 'key');
    const admitted = await this.admit(caller, request.spec);
    const { id, key } = await store.insertSession(this.db.sql, { ...admitted, openKey: request.key || undefined });
    this.schedulers.notify(admitted.spec.pool, { sessionChanged: key });
    return this.opened(caller, id, admitted);
  }

  /** Stores a closed session with all its tasks, or nothing at all. */
  async submitWhole(caller: Principal, workload: Workload): Promise<Session> {
    if (workload.count > WHOLE_SESSION_TASKS) {
      throw invalid(
        `tasks: one request may make at most ${WHOLE_SESSION_TASKS} tasks; use the CLI or the SDK for more`,
      );
    }
    const admitted = await this.admit(caller, workload.spec);
    checkTasks(workload.entries, { functions: false, commands: !admitted.spec.options?.sandbox });
    const [path] = workload.entries.flatMap(({ command }) => command?.files?.paths ?? []);
    if (path !== undefined)
      throw invalid(`inputs: a request brings no files, so ${quotePath(path)} needs the command line or the SDK`);
    if (workload.entries.some(hasFiles)) await this.code.features.require(['files']);
    const waits = await this.dependencies.outside(
      caller,
      workload.entries.flatMap(({ after }) => after),
    );
    const failWith = admitted.spec.options?.failOnDependencyFailure ?? false;
    const { id, key } = await this.db.transaction(async (sql) => {
      const session = { ...(await store.insertSession(sql, admitted)), failWith };
      for (const batch of batchesOf(workload.tasks()))
        await this.dependencies.store(sql, session, batch.map(withFileNeeds), waits);
      await this.dependencies.close(sql, session);
      return session;
    });
    this.schedulers.notify(admitted.spec.pool, { sessionChanged: key });
    return this.opened(caller, id, admitted);
  }

  async close(caller: Principal, id: string): Promise<void> {
    await this.end(caller, id, 'session.close');
  }

  async cancel(caller: Principal, id: string): Promise<Session> {
    await this.end(caller, id, 'session.cancel');
    return this.get(caller, id);
  }

  async delete(caller: Principal, id: string): Promise<void> {
    const session = await this.directory.identify(caller, id);
    try {
      if (!this.db.diskIsFull) return await this.end(caller, id, 'session.delete');
    } catch (error) {
      if (!store.isDiskFull(error)) throw error;
    }
    if (!(await store.deleteToMakeRoom(this.db, session)))
      throw new GridloomError(
        'conflict',
        `the disk is full, and a running session needs the results of ${id}; delete that one first`,
      );
    await this.audit.recordIfForeign(caller, 'session.delete', session);
  }

  async update(caller: Principal, { sessionId, priority, paused }: UpdateSessionRequest): Promise<Session> {
    checkRange(priority, 'priority', 0, LIMITS.priority);
    const { identity, session } = await this.directory.read(caller, sessionId);
    if (session.endedAt) throw new GridloomError('conflict', `session ${sessionId} has ended`);
    await this.audit.recordIfForeign(caller, 'session.update', identity, { priority, paused });
    await store.updateSession(this.db, identity.key, { priority, paused });
    await this.schedulers.reload(identity.pool, { kind: 'reload-session', sessionKey: identity.key });
    return this.get(caller, sessionId);
  }

  async get(caller: Principal, id: string): Promise<Session> {
    return (await this.directory.read(caller, id)).session;
  }

  async list(caller: Principal, { limit, cursor, active }: ListSessionsRequest): Promise<ListSessionsResponse> {
    // Each session may carry an error and labels of some KiB.
    const size = Math.min(pageSize(limit), 150);
    const found = await store.listSessions(this.db, wideCursor(cursor), size + 1, {
      owner: ownerInView(caller),
      pools: caller.pools,
      active,
    });
    const { items, nextCursor } = cutPage(found, size, ({ ordinal }) => String(ordinal));
    return { sessions: items.map(({ session }) => session), nextCursor };
  }

  private async end(
    caller: Principal,
    id: string,
    action: 'session.close' | 'session.cancel' | 'session.delete',
  ): Promise<void> {
    const session = await this.directory.identify(caller, id);
    await this.audit.recordIfForeign(caller, action, session);
    await this.db.transaction(async (sql) => {
      await this.dependencies.close(sql, session);
      if (action !== 'session.close') await store.cancelSession(sql, session.key);
      if (action === 'session.delete') await store.markDeleted(sql, session.key);
    });
    this.db.history.acknowledged.noteSession(session.key, { closed: true, cancelled: action !== 'session.close' });
    this.schedulers.notify(session.pool, { sessionChanged: session.key });
  }

  private async admit(caller: Principal, given: SessionSpec | undefined): Promise<store.NewSession> {
    const spec = checkSessionSpec(given);
    requirePool(caller, spec.pool);
    await this.code.blobs.quotas.requireRoom(caller);
    const slaGroup = spec.options?.slaGroup;
    if (slaGroup) {
      const [pool] = await store.readPools(this.db, spec.pool);
      if (!Object.hasOwn(checkPoolSettings(pool?.settings ?? {}).slaGroups, slaGroup)) {
        throw invalid(`options.slaGroup: pool ${spec.pool} has no group "${slaGroup}" in its slaGroups`);
      }
    }
    if (spec.webhook !== '' && !targetFor(spec.webhook, await store.readWebhookTargets(this.db))) {
      throw invalid('webhook: no admin has allowed this URL; "gridloom webhook allow" does');
    }
    const waits = await this.dependencies.atStart(caller, spec);
    const runtime = await resolveRuntime(caller, spec, this.code);
    await this.code.features.require(featuresOf(spec, runtime.environment !== ''));
    return { owner: caller.name, spec, waits, runtime };
  }

  /** The scheduler stores the warning only later, and whoever opened the session may never look again. */
  private async opened(caller: Principal, id: string, { spec, runtime }: store.NewSession): Promise<Session> {
    const session = await this.get(caller, id);
    session.warning ||= idleOptionsWarning(spec.options, runtime.environment !== '') ?? '';
    return session;
  }
}
