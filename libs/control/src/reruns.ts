/** A person's answer to a failure. */
import { GridloomError } from '@gridloom/errors';
import type { RetryTasksRequest, Session, SkipTasksRequest } from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { Audit } from './audit.ts';
import { pickTasks } from './picks.ts';
import type { Principal } from './principal.ts';
import type { Schedulers } from './schedulers.ts';
import type { SessionDirectory } from './session-directory.ts';

const stillEnding = (id: string): Error =>
  new GridloomError('conflict', `session ${id} is still ending; "gridloom wait" waits for that`);

export class RerunControl {
  constructor(
    private readonly db: store.Database,
    private readonly directory: SessionDirectory,
    private readonly schedulers: Schedulers,
    private readonly audit: Audit,
  ) {}

  async retry(caller: Principal, { sessionId, tasks: selector }: RetryTasksRequest): Promise<Session> {
    const {
      identity,
      session,
      lastSequence: through,
      givenUp,
      leftCancelled,
    } = await this.directory.read(caller, sessionId);
    if (givenUp && !session.endedAt) throw stillEnding(sessionId);
    const tasks = selector ? await pickTasks(this.db, identity, selector) : {};
    // Tasks that were cancelled one by one stay so, unless they are named.
    const states = selector || givenUp || leftCancelled ? ['failed', 'cancelled'] : ['failed'];
    if (tasks.index !== undefined) states.push('succeeded', 'skipped');
    const named = { sessionKey: identity.key, tasks, states, through };
    if (!(await store.hasResults(this.db, named)))
      throw new GridloomError(
        'conflict',
        tasks.index === undefined ? 'no such task has failed' : `task ${tasks.index} has not ended`,
      );

    await this.audit.recordIfForeign(caller, 'session.retry-tasks', identity, selector);
    await this.schedulers.ask(identity.pool, { kind: 'retry-tasks', ...named });
    return (await this.directory.read(caller, sessionId)).session;
  }

  async skip(caller: Principal, { sessionId, tasks: selector = {} }: SkipTasksRequest): Promise<Session> {
    const { identity, session, givenUp, lastSequence: through } = await this.directory.read(caller, sessionId);
    const tasks = await pickTasks(this.db, identity, selector);
    // A cleanup that has yet to run may be skipped, since it may be all that keeps the session from its end.
    const ended = { sessionKey: identity.key, tasks, states: ['failed', 'cancelled'], through };
    if (givenUp && !session.endedAt && (await store.hasResults(this.db, ended))) throw stillEnding(sessionId);
    await this.audit.recordIfForeign(caller, 'session.skip-tasks', identity, selector);
    await this.schedulers.ask(identity.pool, { kind: 'skip-tasks', sessionKey: identity.key, tasks });
    return (await this.directory.read(caller, sessionId)).session;
  }
}
