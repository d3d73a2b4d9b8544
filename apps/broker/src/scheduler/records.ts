/** Puts a plan into Postgres's terms. */
import { byName, TASK_STATES } from '@gridloom/proto';
import type {
  EndedAttempt,
  Engine,
  Placement,
  Plan,
  Pool,
  Session,
  Slot,
  TaskQueue,
  TaskResult,
} from '@gridloom/scheduling';
import { errorWaitOf } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { Book } from './book.ts';
import type { Books } from './books.ts';
import type { Member, Members } from './members.ts';
import type { EndDetail } from './reports.ts';
import { placementWords, warningWords } from './words.ts';

const TASK_STATE = byName(TASK_STATES);

/** Turns a time on the scheduler's monotonic clock into one for people. */
type WallClock = (monotonicMs: number) => number;

function resultRecords(pool: Pool, results: TaskResult[], books: Books, now: number): store.ResultRecord[] {
  // Results come in runs from one slot, which all have the same book and the same words.
  let queue: TaskQueue | undefined;
  let placed: Placement | undefined;
  let placement: string | undefined;
  let book: Book | undefined;
  return results.map(({ task, state, error, attempt, report }) => {
    if (book?.session !== task.queue.session) book = books.bookOf(task.queue.session);
    if (attempt?.placement !== placed || task.queue !== queue) {
      placed = attempt?.placement;
      queue = task.queue;
      placement = attempt && placementWords(pool, attempt);
    }
    const detail = report?.detail as EndDetail | undefined;
    const endedAt = detail?.endedAt ?? now;
    const thrown = state === 'failed' ? detail?.end.thrown : undefined;
    const value = state === 'succeeded' ? detail?.end.value : thrown === undefined ? undefined : { json: thrown };
    const exitCode = detail?.end.exitCode;
    return {
      sessionKey: book.record.key,
      result: { sequence: ++book.lastSequence, index: task.index, state: TASK_STATE[state], value, error, exitCode },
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
  { attempt, outcome, startedMs, report }: EndedAttempt,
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

function slotRecords(slots: Slot[], stale: store.StoredSlot[], nowMs: number): store.SlotRecord[] {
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

function progressRecord(pool: Pool, book: Book): store.ProgressRecord {
  const { session, lastSequence, firstOpenIndex } = book;
  const { count, meanMs, squares } = session.statistics;
  return {
    sessionKey: session.key,
    running: session.ended ? 0 : session.slots.length,
    ...session.counts,
    lastSequence,
    firstOpenIndex,
    error: session.abandoned?.error || undefined,
    restCancelled: session.abandoned?.state === 'cancelled',
    errorWait: errorWaitOf(session),
    warning: warningWords(pool, session) ?? book.idleOptions,
    statistics: {
      count,
      meanMs,
      squares,
      usedMs: session.share.usedMs,
      engines: book.engines,
      wasPaused: session.wasPaused,
    },
    ended: session.ended,
  };
}

function stateOf(pool: Pool, { engine, leaving }: Member): store.EngineRecord['state'] {
  if (pool.fleet.engines.get(engine.name) !== engine) return 'offline';
  if (!engine.connected) return 'disconnected';
  return leaving || engine.group?.drained ? 'draining' : 'online';
}

function engineRecords(pool: Pool, engines: Set<Engine>, members: Members): Map<string, store.EngineRecord> {
  const records = new Map<string, store.EngineRecord>();
  for (const engine of engines) {
    const member = members.of(engine);
    const { name, instance, slots, properties, address } = member;
    const quarantined = (pool.suspicions.get(name)?.standing ?? 'trusted') !== 'trusted';
    records.set(name, {
      name,
      instance,
      slots,
      properties,
      broker: address,
      state: stateOf(pool, member),
      quarantined,
    });
  }
  return records;
}

function listingRecord(session: Session, engine: string): store.ListingRecord {
  const listing = session.listings.get(engine);
  const unlessBlack = session.spec.options.engineGreylisting ? 'grey' : 'none';
  const list = listing && (listing.blacklisted ? 'black' : unlessBlack);
  return { sessionKey: session.key, engine, failures: listing?.failures ?? 0, list };
}

/** It numbers the results, so call it once for each plan. */
export function recordsFor(
  pool: Pool,
  plan: Plan,
  books: Books,
  members: Members,
  staleSlots: store.StoredSlot[],
): Omit<store.Commit, 'notes' | 'answers'> {
  const now = Date.now();
  const offsetMs = now - performance.now();
  const wall: WallClock = (monotonicMs) => monotonicMs + offsetMs;

  const results = resultRecords(pool, plan.results, books, now);
  const engines = engineRecords(pool, plan.changedEngines, members);
  const changed = [...plan.changedSessions].map((session) => books.bookOf(session));
  const quarantines = [...plan.quarantines].filter(([name]) => !engines.has(name));
  return {
    results,
    attempts: plan.endedAttempts.map((ended) => attemptRecord(ended, wall, now)),
    slots: slotRecords(plan.changedSlots, staleSlots, now - offsetMs),
    progress: changed.filter(({ closedOut }) => !closedOut).map((book) => progressRecord(pool, book)),
    engines: [...engines.values()],
    quarantines: quarantines.map(([name, quarantined]) => ({ name, quarantined })),
    listings: [...plan.changedListings].flatMap(([session, names]) =>
      [...names].map((name) => listingRecord(session, name)),
    ),
    groups: [...plan.changedGroups],
  };
}
