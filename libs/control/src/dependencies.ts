/** Storing tasks and sessions that wait for others. */
import { createHash } from 'node:crypto';
import {
  gatingsOf,
  hasFiles,
  isGated,
  namesAwaitedBy,
  rangeFinder,
  type Surroundings,
  withSourceRanges,
} from '@gridloom/admission';
import { invalid } from '@gridloom/errors';
import { describeCycle } from '@gridloom/formats';
import { Cleanup, type Dependency, durationMs, PostscriptWhen, type SessionSpec, TaskSpec } from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { Principal } from './principal.ts';
import type { ReferenceWaits } from './references.ts';
import type { SessionDirectory } from './session-directory.ts';

type Target = Pick<store.SessionIdentity, 'id' | 'key' | 'failWith'>;

/** By `keyOf`. */
export type Waits = Map<string, store.Wait>;

const keyOf = ({ sessionId, name, range }: Dependency): string =>
  JSON.stringify([sessionId, name, range?.first, range?.last]);

const POSTSCRIPT_KINDS = {
  [PostscriptWhen.UNSPECIFIED]: 'on-end',
  [PostscriptWhen.DONE]: 'on-done',
  [PostscriptWhen.ERROR]: 'on-error',
} as const;

export class Dependencies {
  constructor(
    private readonly db: store.Database,
    private readonly directory: SessionDirectory,
  ) {}

  /** Looks up those among `dependencies` that are on sessions other than `ownId`. */
  async outside(caller: Principal, dependencies: Dependency[], ownId = ''): Promise<Waits> {
    const waits: Waits = new Map();
    for (const dependency of dependencies) {
      const { sessionId, name, range, previous } = dependency;
      if (sessionId === '' || sessionId === ownId || waits.has(keyOf(dependency))) continue;
      const { identity, session } = await this.directory.read(caller, sessionId).catch((error: unknown) => {
        throw store.isOutage(error)
          ? error
          : invalid(`after: there is no session ${JSON.stringify(sessionId.slice(0, 64))}`);
      });
      const ranges =
        name === undefined
          ? range && [range.first, range.last]
          : (await store.rangesOfNames(this.db.sql, identity.key, [name])).get(name);
      if (
        previous !== undefined ||
        (name !== undefined && !ranges) ||
        (range && range.last >= (session.counts?.total ?? 0))
      )
        throw invalid(`after: session ${sessionId} has no task ${range?.last ?? JSON.stringify(name ?? '')}`);
      const key = `${identity.key} ${createHash('sha256').update(String(ranges)).digest('base64').slice(0, 16)}`;
      waits.set(keyOf(dependency), { key, atStart: false, onSessionKey: identity.key, ranges });
    }
    return waits;
  }

  /** What a new session waits for before any of its tasks starts. */
  async atStart(caller: Principal, { after, startAt, delay }: SessionSpec): Promise<store.Wait[]> {
    const waits = [...(await this.outside(caller, after)).values()];
    if (startAt) waits.push({ key: 'time', atStart: true, until: startAt });
    if (delay) waits.push({ key: 'delay', atStart: true, delayMs: durationMs(delay) });
    return waits.map((wait) => ({ ...wait, atStart: true }));
  }

  /** `sql` must be in a transaction if any of the tasks waits for something. */
  async store(
    sql: store.Sql,
    session: Target,
    tasks: TaskSpec[],
    waits: Waits,
    options: store.SubmitOptions = {},
    referred: ReferenceWaits = new Map(),
  ): Promise<store.Submission> {
    if (!tasks.some(isGated)) return store.submitTasks(sql, session, tasks, options);
    const { firstIndex, earlier } = await store.lockForSubmission(sql, session.key, tasks.length, options.key);
    if (earlier) return earlier;

    const all = [...waits.values(), ...[...referred.values()].flat()];
    const others = [...new Set(all.flatMap(({ onSessionKey }) => onSessionKey ?? []))];
    const ring = others.length > 0 ? await store.pathOfWaits(sql, others, session.key) : undefined;
    if (ring) throw invalid(`after: ${describeCycle([session.id, ...ring].map((id) => `session ${id}`))}`);
    await store.addWaits(sql, session.key, all);

    const around: Surroundings = {
      firstIndex,
      failWith: session.failWith,
      named: await store.rangesOfNames(sql, session.key, [...namesAwaitedBy(tasks)]),
      waitKeyOf: (dependency) => (dependency.sessionId === '' ? undefined : waits.get(keyOf(dependency))?.key),
      referenceWaitsOf: (task) => referred.get(task)?.map(({ key }) => key),
    };
    const gatings = gatingsOf(tasks, around);
    const resolved = tasks.some(hasFiles) ? withSourceRanges(tasks, rangeFinder(tasks, around)) : tasks;
    return store.submitTasks(sql, session, resolved, { ...options, gatings });
  }

  /** Closes a session. Its postscripts and its own cleanups become its last tasks in the same step. */
  async close(sql: store.Sql, session: Target): Promise<void> {
    const { postscripts, cleanup } = await store.lastCommandsIfOpen(sql, session.key);
    const last = [
      ...postscripts.map(({ command, needs, when }) => ({
        name: 'postscript',
        command,
        needs,
        kind: POSTSCRIPT_KINDS[when],
      })),
      ...cleanup.map((command) => ({ name: 'cleanup', command, kind: 'final' as const })),
    ];
    const tasks = last.map((task) => TaskSpec.create({ ...task, cleanup: Cleanup.SESSION }));
    const gatings = last.map(({ kind }) => ({ kind, ranges: [], waits: [] }));
    if (tasks.length > 0) await store.submitTasks(sql, session, tasks, { gatings });
    await store.closeSession(sql, session.key);
  }
}
