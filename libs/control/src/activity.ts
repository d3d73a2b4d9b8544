import { checkPoolSettings, optionsFrom } from '@gridloom/admission';
import type { Activity, FailureGroup } from '@gridloom/proto';
import * as store from '@gridloom/store';
import type { Principal } from './principal.ts';
import { noSuchSession, type SessionDirectory } from './session-directory.ts';

/** Summaries of a session, from Postgres alone: looking at one costs its scheduler nothing. */
export class ActivityControl {
  constructor(
    private readonly db: store.Database,
    private readonly directory: SessionDirectory,
  ) {}

  async read(caller: Principal, id: string): Promise<Activity> {
    const { key, pool } = await this.directory.recall(caller, id);
    const [stored, [settings]] = await Promise.all([store.readActivity(this.db, key), store.readPools(this.db, pool)]);
    if (!stored) throw noSuchSession(id);
    const { redundantRescheduling, taskMaxTimeMs } = optionsFrom(stored.spec.options);
    const { average, standardDev, percentCompleted } = checkPoolSettings(settings?.settings ?? {}).rescheduler;
    const { count = 0, meanMs = 0, squares = 0 } = stored.statistics ?? {};
    const strategies = {
      average: average.enabled && meanMs * average.limit,
      standardDev: standardDev.enabled && meanMs + standardDev.limit * Math.sqrt(squares / count),
      percentCompleted: percentCompleted.enabled && meanMs,
    };
    const limits = Object.entries({
      ...(redundantRescheduling && count > 0 && strategies),
      taskMaxTime: taskMaxTimeMs,
    });
    return {
      now: stored.now.toISOString(),
      attempts: stored.attempts.map(({ startedAt, endedAt, ...attempt }) => ({
        ...attempt,
        startedAt: startedAt.toISOString(),
        endedAt: endedAt?.toISOString() ?? null,
      })),
      meanMs: count > 0 ? meanMs : null,
      limits: limits.flatMap(([name, ms]) => (typeof ms === 'number' ? { name, ms } : [])),
    };
  }

  async failures(caller: Principal, id: string): Promise<FailureGroup[]> {
    return store.readFailureGroups(this.db, (await this.directory.identify(caller, id)).key);
  }
}
