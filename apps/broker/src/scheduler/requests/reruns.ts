/**
 * Carries out retries and skips, which take results back.
 *
 * It works just after a commit, when Postgres has all that the scheduler knows. A large one takes several rounds, in
 * which its session is frozen. The named results go last, so that a new scheduler that finds the request half done
 * comes to the same conclusions.
 */
import type { IndexRange } from '@gridloom/proto';
import { consequencesOf, type Scheduler } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { SessionCache } from '../sessions/session-cache.ts';
import type { TaskRequests } from './task-requests.ts';

export type RerunRequest = Extract<store.RequestDetail, { kind: 'retry-tasks' | 'skip-tasks' }>;

interface Rerun {
  readonly request: RerunRequest;
  /** What is still to be taken back, once that has been worked out. */
  left?: IndexRange[];
  /** Set while it must wait. */
  isReady?: () => boolean;
}

const RESULTS_AT_ONCE = 5000;

function takeFirst(runs: IndexRange[], most: number): IndexRange[] {
  const taken: IndexRange[] = [];
  for (let room = most, run = runs.at(-1); run && room > 0; run = runs.at(-1)) {
    const last = Math.min(run.last, run.first + room - 1);
    taken.push({ first: run.first, last });
    room -= last - run.first + 1;
    if (last === run.last) runs.pop();
    else run.first = last + 1;
  }
  return taken;
}

export class Reruns {
  /** By the id of the request, in order. */
  private readonly open = new Map<number, Rerun>();

  constructor(
    private readonly db: store.Database,
    private readonly lease: store.Lease,
    private readonly scheduler: Scheduler,
    private readonly cache: SessionCache,
    private readonly tasks: TaskRequests,
  ) {}

  get ids(): number[] {
    return [...this.open.keys()];
  }

  get wantsMore(): boolean {
    return this.nextOfEachSession().some(([, { isReady }]) => isReady?.() ?? true);
  }

  isDue(sessionKey: number): boolean {
    const next = [...this.open.values()].find(({ request }) => request.sessionKey === sessionKey);
    return next !== undefined && (next.isReady?.() ?? true);
  }

  /** `inherited` is true if an earlier scheduler may have begun on it. */
  add(id: number, request: RerunRequest, inherited: boolean): void {
    this.open.set(id, { request });
    if (inherited) this.cache.freeze(request.sessionKey);
  }

  /** Returns the ids of those that are done. */
  async advance(): Promise<number[]> {
    const done: number[] = [];
    for (const [id, rerun] of this.nextOfEachSession()) {
      if (rerun.isReady?.() === false || !(await this.advanceOne(rerun))) continue;
      this.open.delete(id);
      done.push(id);
    }
    return done;
  }

  private nextOfEachSession(): [number, Rerun][] {
    const seen = new Set<number>();
    return [...this.open].filter(([, { request }]) => !seen.has(request.sessionKey) && seen.add(request.sessionKey));
  }

  private async advanceOne(rerun: Rerun): Promise<boolean> {
    const { cache } = this;
    const { sessionKey, kind, tasks } = rerun.request;
    const left = (rerun.left ??= await this.workOut(rerun));
    if (!left) {
      cache.thaw(sessionKey);
      return false;
    }

    cache.freeze(sessionKey);
    await this.takeBack(sessionKey, takeFirst(left, RESULTS_AT_ONCE));
    if (left.length > 0) return false;
    rerun.left = undefined;
    cache.thaw(sessionKey);
    await cache.refresh();

    const cached = cache.find(sessionKey);
    if (kind === 'retry-tasks' || !cached || (await this.tasks.end(cached, tasks, 'skipped'))) return true;
    cache.freeze(sessionKey);
    return false;
  }

  /** All that it takes back, the last first. Undefined if it must wait. */
  private async workOut(rerun: Rerun): Promise<IndexRange[] | undefined> {
    const { db } = this;
    const { request } = rerun;
    const { sessionKey, kind, tasks } = request;
    const named = await store.readNamedRuns(db, {
      states: ['failed', 'cancelled'],
      through: Number.MAX_SAFE_INTEGER,
      ...request,
    });
    rerun.isReady = undefined;
    if (named.length === 0) return [];

    const unmet = await store.readUnmetRuns(db, sessionKey);
    const gates = await store.readGates(db.sql, sessionKey, 0, 2 ** 31 - 1);
    const inherited = await store.readInheritedEnds(db, sessionKey);
    const runs = [...consequencesOf(named, kind === 'retry-tasks', unmet, gates, inherited).runsIn(), ...named];
    rerun.isReady = this.obstacleTo(sessionKey, runs);
    if (rerun.isReady) return undefined;
    if (kind === 'retry-tasks' && tasks.index !== undefined)
      await store.unskip(db, this.lease, sessionKey, tasks.index);
    const together = kind === 'retry-tasks' && tasks.index === undefined;
    await store.forgetHandovers(db, this.lease, sessionKey, named, together ? runs : []);
    return runs.reverse();
  }

  /** A session must not be on its way out, and no task may run again beside its own cleanup or an earlier attempt. */
  private obstacleTo(sessionKey: number, runs: IndexRange[]): (() => boolean) | undefined {
    const { scheduler } = this;
    const session =
      this.cache.find(sessionKey)?.session ?? [...scheduler.sessions().values()].find(({ key }) => key === sessionKey);
    if (!session) return undefined;
    if (session.done || session.abandoned) return () => scheduler.sessions().get(session.spec.id) !== session;

    scheduler.apply({ kind: 'leftovers-unwanted', session, ranges: runs.flatMap(({ first, last }) => [first, last]) });
    const inTheWay = session.slots
      .flatMap(({ attempts, queue }) => attempts.filter(({ task }) => queue.shape.cleanup || task.state === 'ended'))
      .map(({ task }) => task)
      .filter(({ index }) => runs.some(({ first, last }) => first <= index && index <= last));
    return inTheWay.length === 0 ? undefined : () => inTheWay.every(({ attempts }) => attempts.length === 0);
  }

  private async takeBack(sessionKey: number, runs: IndexRange[]): Promise<void> {
    if (runs.length === 0) return;
    const counts = await store.takeBackResults(this.db, this.lease, sessionKey, runs);
    const cached = this.cache.find(sessionKey);
    if (!cached) return;
    this.scheduler.apply({ kind: 'results-taken-back', session: cached.session, counts });
    cached.rewind(Math.min(...runs.map(({ first }) => first)));
  }
}
