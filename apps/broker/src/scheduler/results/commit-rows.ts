/** Puts a plan into Postgres's terms. */
import { byName, TASK_STATES } from '@gridloom/proto';
import type { AttemptView, EngineView, PlanView, QueueView, Scheduler, SlotView } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { EndDetail } from '../attempts/attempt-ends.ts';
import type { EngineRegistry, RegisteredEngine } from '../engines/engine-registry.ts';
import { placementWords, warningWords } from '../explain/reason-texts.ts';
import type { CachedSession } from '../sessions/cached-session.ts';
import type { SessionCache } from '../sessions/session-cache.ts';

const TASK_STATE = byName(TASK_STATES);

/** Turns a time on the scheduler's monotonic clock into one for people. */
type WallClock = (monotonicMs: number) => number;

function resultRecords(
  scheduler: Scheduler,
  results: PlanView['results'],
  cache: SessionCache,
  now: number,
): store.ResultRecord[] {
  // Results come in runs from one slot, which all have the same session and the same words.
  let queue: QueueView | undefined;
  let placed: AttemptView['placement'] | undefined;
  let placement: string | undefined;
  let cached: CachedSession | undefined;
  return results.map(({ task, state, error, attempt, report, inherited }) => {
    if (cached?.session !== task.queue.session) cached = cache.of(task.queue.session);
    if (attempt?.placement !== placed || task.queue !== queue) {
      placed = attempt?.placement;
      queue = task.queue;
      placement = attempt && placementWords(scheduler, attempt);
    }
    const detail = report?.detail as EndDetail | undefined;
    const endedAt = detail?.endedAt ?? now;
    const thrown = state === 'failed' ? detail?.end.thrown : undefined;
    const own = state === 'succeeded' ? detail?.end.value : thrown === undefined ? undefined : { json: thrown };
    const answer = inherited as store.Answer | undefined;
    const [value, exitCode] = [answer?.value ?? own, answer?.exitCode ?? detail?.end.exitCode];
    return {
      sessionKey: cached.record.key,
      result: { sequence: ++cached.lastSequence, index: task.index, state: TASK_STATE[state], value, error, exitCode },
      attempt: attempt?.number,
      engine: attempt?.slot.engine.name,
      startedAt: report && endedAt - report.durationMs,
      endedAt,
      placement,
      usage: detail?.end.usage,
    };
  });
}

function attemptRecord(
  { attempt, outcome, startedMs, report }: PlanView['endedAttempts'][number],
  wall: WallClock,
  now: number,
): store.AttemptRecord {
  const { task, number, slot } = attempt;
  const detail = report?.detail as EndDetail | undefined;
  const observedStart = startedMs === undefined ? undefined : Math.min(wall(startedMs), now);
  return {
    sessionKey: task.queue.session.key,
    index: task.index,
    number,
    engine: slot.engine.name,
    outcome,
    startedAt: detail && report ? detail.endedAt - report.durationMs : observedStart,
    endedAt: detail?.endedAt ?? now,
    error: report?.error || undefined,
    exitCode: detail?.end.exitCode,
    usage: detail?.end.usage,
  };
}

function slotRecords(slots: SlotView[], stale: store.StoredSlot[], nowMs: number): store.SlotRecord[] {
  const records = new Map<string, store.SlotRecord>();
  for (const { engine, number, sessionKey } of stale) {
    records.set(`${number} ${engine}`, { engine, number, sessionKey, runs: [], ageMs: 0 });
  }
  for (const { engine, number, queue, attempts, startedMs } of slots) {
    const runs = new store.Runs();
    for (const attempt of attempts) runs.add(attempt.task.index, attempt.number);
    const record = {
      engine: engine.name,
      number,
      sessionKey: queue.session.key,
      runs: runs.numbers,
      ageMs: nowMs - startedMs,
    };
    records.set(`${number} ${engine.name}`, record);
  }
  return [...records.values()];
}

function progressRecord(scheduler: Scheduler, cached: CachedSession): store.ProgressRecord {
  const { session, lastSequence, firstOpenIndex } = cached;
  const { count, meanMs, squares } = session.statistics;
  return {
    sessionKey: session.key,
    running: session.ended ? 0 : session.slots.length,
    ...session.counts,
    lastSequence,
    firstOpenIndex,
    error: session.abandoned?.error || undefined,
    restCancelled: session.abandoned?.state === 'cancelled',
    errorWait: scheduler.errorWaitOf(session),
    warning: warningWords(scheduler, session) ?? cached.idleOptions,
    statistics: {
      count,
      meanMs,
      squares,
      usedMs: scheduler.usedMs(session),
      engines: cached.engines,
      wasPaused: session.wasPaused,
    },
    ended: session.ended,
  };
}

function stateOf(scheduler: Scheduler, { engine, leaving }: RegisteredEngine): store.EngineRecord['state'] {
  if (scheduler.engines().get(engine.name) !== engine) return 'offline';
  if (!engine.connected) return 'disconnected';
  return leaving || engine.group?.drained ? 'draining' : 'online';
}

function engineRecords(
  scheduler: Scheduler,
  engines: Set<EngineView>,
  registry: EngineRegistry,
): Map<string, store.EngineRecord> {
  const records = new Map<string, store.EngineRecord>();
  for (const engine of engines) {
    const registered = registry.of(engine);
    const { name, instance, slots, properties, address } = registered;
    const quarantined = scheduler.standingOf(name) !== 'trusted';
    records.set(name, {
      name,
      instance,
      slots,
      properties,
      broker: address,
      state: stateOf(scheduler, registered),
      quarantined,
    });
  }
  return records;
}

/** It numbers the results, so call it once for each plan. */
export function rowsFor(
  scheduler: Scheduler,
  plan: PlanView,
  cache: SessionCache,
  registry: EngineRegistry,
  staleSlots: store.StoredSlot[],
): Omit<store.Commit, 'notes' | 'answers'> {
  const now = Date.now();
  const offsetMs = now - performance.now();
  const wall: WallClock = (monotonicMs) => monotonicMs + offsetMs;

  const results = resultRecords(scheduler, plan.results, cache, now);
  const engines = engineRecords(scheduler, plan.changedEngines, registry);
  const changed = [...plan.changedSessions].map((session) => cache.of(session));
  const quarantines = [...plan.quarantines].filter(([name]) => !engines.has(name));
  return {
    results,
    attempts: plan.endedAttempts.map((ended) => attemptRecord(ended, wall, now)),
    slots: slotRecords(plan.changedSlots, staleSlots, now - offsetMs),
    progress: changed.filter(({ closedOut }) => !closedOut).map((cached) => progressRecord(scheduler, cached)),
    engines: [...engines.values()],
    quarantines: quarantines.map(([name, quarantined]) => ({ name, quarantined })),
    listings: [...plan.changedListings].flatMap(([session, names]) => {
      const listings = scheduler.listings(session, names);
      return [...names].map((engine) => ({
        sessionKey: session.key,
        engine,
        failures: 0,
        list: undefined,
        ...listings.get(engine),
      }));
    }),
    groups: [...plan.changedGroups],
  };
}
