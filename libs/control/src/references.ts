/** Admitting inputs that refer to results, and giving engines the values. */
import { createHash } from 'node:crypto';
import { checkText } from '@gridloom/admission';
import { invalid } from '@gridloom/errors';
import {
  LIMITS,
  mergeRanges,
  Needs,
  type ReadResultsRequest,
  type ReadResultsResponse,
  type TaskSpec,
} from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { FeatureControl } from './features.ts';
import type { Principal } from './principal.ts';
import { noSuchSession, type SessionDirectory } from './session-directory.ts';

/** For each task that refers to other sessions, a wait for each of them. */
export type ReferenceWaits = Map<TaskSpec, store.Wait[]>;

export class ReferenceControl {
  constructor(
    private readonly db: store.Database,
    private readonly directory: SessionDirectory,
    private readonly features: FeatureControl,
  ) {}

  /** Makes the tasks that refer to results need an engine that knows how. Those within the session are checked later. */
  async admit(caller: Principal, session: store.SessionIdentity, tasks: TaskSpec[]): Promise<ReferenceWaits> {
    const waits: ReferenceWaits = new Map();
    if (!tasks.some(({ references }) => references.length > 0)) return waits;
    await this.features.require(['references']);
    const plainNeeds = Needs.create({ features: ['references'] });
    const others = new Map<string, store.StoredSession>();

    for (const [at, task] of tasks.entries()) {
      const { references, needs } = task;
      if (references.length === 0) continue;
      task.needs = needs ? { ...needs, features: [...new Set([...needs.features, 'references'])] } : plainNeeds;
      let bounds: Map<number, number[]> | undefined;
      for (const reference of references) {
        if (reference.sessionId === session.id) reference.sessionId = '';
        const { sessionId, index } = reference;
        if (sessionId === '') continue;
        const other = others.get(sessionId) ?? (await this.readable(caller, session, sessionId, at));
        others.set(sessionId, other);
        if (index >= (other.session.counts?.total ?? 0))
          throw invalid(`tasks[${at}] refers to task ${index} of session ${sessionId}, and there is none yet`);
        const ranges = (bounds ??= new Map<number, number[]>()).get(other.identity.key);
        if (ranges) ranges.push(index, index);
        else bounds.set(other.identity.key, [index, index]);
      }
      if (bounds)
        waits.set(
          task,
          Array.from(bounds, ([key, ranges]) => waitFor(key, mergeRanges(ranges), at)),
        );
    }
    return waits;
  }

  /** `instance` is what an engine says of itself. */
  async read(instance: string, { sessionId, references }: ReadResultsRequest): Promise<ReadResultsResponse> {
    checkText(sessionId, 'sessionId');
    if (references.length > LIMITS.batchTasks) throw invalid(`references: there may be at most ${LIMITS.batchTasks}`);
    for (const reference of references) if (reference.sessionId !== '') checkText(reference.sessionId, 'references');
    const response = await store.readReferenced(this.db, instance, sessionId, references);
    if (!response) throw noSuchSession(sessionId);
    return response;
  }

  /** An admin who submits to a user's session may show it no more than that user can see. */
  private async readable(
    caller: Principal,
    { owner }: store.SessionIdentity,
    id: string,
    at: number,
  ): Promise<store.StoredSession> {
    try {
      return await this.directory.read(caller.name === owner ? caller : { name: owner, role: 'user' }, id);
    } catch (error) {
      if (store.isOutage(error)) throw error;
      throw invalid(`tasks[${at}] refers to another session's result, and ${noSuchSession(id).message}`);
    }
  }
}

function waitFor(onSessionKey: number, ranges: number[], at: number): store.Wait {
  if (ranges.length > 2 * LIMITS.dependencies)
    throw invalid(`tasks[${at}]: its tasks lie in more than ${LIMITS.dependencies} separate runs`);
  const text = ranges.join(' ');
  const which = ranges.length === 2 ? text : createHash('sha256').update(text).digest('base64').slice(0, 16);
  return { key: `${onSessionKey} results ${which}`, atStart: false, onSessionKey, ranges, refers: true };
}
