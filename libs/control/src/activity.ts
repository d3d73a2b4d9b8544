import { optionsFrom, poolSettingsFrom } from '@gridloom/admission';
import { Counts } from '@gridloom/proto';
import { Statistics, strategyLimitsMs } from '@gridloom/scheduling';
import { type Activity, endedCount, type FailureGroup } from '@gridloom/views';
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
    const { identity, session } = await this.directory.read(caller, id);
    const [stored, [pool]] = await Promise.all([
      store.readActivity(this.db, identity.key),
      store.readPools(this.db, identity.pool),
    ]);
    if (!stored) throw noSuchSession(id);
    const { count = 0, meanMs = 0, squares = 0 } = stored.statistics ?? {};
    const [options, counts] = [optionsFrom(stored.spec.options), Counts.create(session.counts)];
    const strategies = strategyLimitsMs(poolSettingsFrom(pool?.settings ?? {}).rescheduler, {
      options,
      total: counts.total,
      endedTasks: endedCount(counts),
      statistics: new Statistics(count, meanMs, squares),
    });
    const limits = Object.entries({ ...strategies, taskMaxTime: options.taskMaxTimeMs });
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
