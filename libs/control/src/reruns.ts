/** A person's answer to a failure. */
import { GridloomError } from '@gridloom/errors';
import type { RetryTasksRequest, Session, SkipTasksRequest } from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { Audit } from './audit.ts';
import type { Principal } from './principal.ts';
import type { Schedulers } from './schedulers.ts';
import type { SessionDirectory } from './session-directory.ts';
import { requireTasks } from './tasks.ts';

export class RerunControl {
  constructor(
    private readonly db: store.Database,
    private readonly directory: SessionDirectory,
    private readonly schedulers: Schedulers,
    private readonly audit: Audit,
  ) {}

  async retry(caller: Principal, { sessionId, tasks }: RetryTasksRequest): Promise<Session> {
    const { identity, lastSequence: through, givenUp } = await this.settled(caller, sessionId);
    if (tasks) await requireTasks(this.db, identity, tasks);
    // Tasks that were cancelled one by one stay so, unless they are named.
    const states = tasks || givenUp ? ['failed', 'cancelled'] : ['failed'];
    if (tasks?.index !== undefined) states.push('succeeded', 'skipped');
    if (!(await store.hasResults(this.db, identity.key, tasks ?? {}, states)))
      throw new GridloomError(
        'conflict',
        tasks?.index === undefined ? 'no such task has failed' : `task ${tasks.index} has not ended`,
      );

    await this.audit.recordIfForeign(caller, 'session.retry-tasks', identity, tasks);
    await this.schedulers.ask(identity.pool, {
      kind: 'retry-tasks',
      sessionKey: identity.key,
      tasks: tasks ?? {},
      states,
      through,
    });
    return (await this.directory.read(caller, sessionId)).session;
  }

  async skip(caller: Principal, { sessionId, tasks = {} }: SkipTasksRequest): Promise<Session> {
    const { identity } = await this.settled(caller, sessionId);
    await requireTasks(this.db, identity, tasks);
    await this.audit.recordIfForeign(caller, 'session.skip-tasks', identity, tasks);
    await this.schedulers.ask(identity.pool, { kind: 'skip-tasks', sessionKey: identity.key, tasks });
    return (await this.directory.read(caller, sessionId)).session;
  }

  private async settled(caller: Principal, id: string): Promise<store.StoredSession> {
    const stored = await this.directory.read(caller, id);
    if (stored.givenUp && !stored.session.endedAt)
      throw new GridloomError('conflict', `session ${id} is still ending; "gridloom wait" waits for that`);
    return stored;
  }
}
