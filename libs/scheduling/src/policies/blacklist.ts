/**
 * An engine that keeps failing a session's tasks, or cannot set up its module, gets no more of that session. It goes by
 * name, so a restart does not clear it. A module that does not load may be one engine's fault, so the session is given
 * up only when no engine is left.
 */
import { someCandidate } from '../placement/candidates.ts';
import { abandon } from '../sessions/endings.ts';
import type { Engine, Policy, Pool, Refusal, Session, TaskQueue } from '../state/index.ts';
import { blamesEngine, listingChanged } from '../state/index.ts';
import { tally } from '../structures/tally.ts';

const SETUP_TRIES = 3;

/** One session's, by engine name. */
class Records {
  readonly entries = new Map<string, { failures: number; blacklisted: boolean }>();
  readonly setupFailures = new Map<string, number>();
  lastSetupFailure: { queue: TaskQueue; error: string } | undefined;

  refusal(name: string): Refusal | undefined {
    const entry = this.entries.get(name);
    if (entry?.blacklisted) return { kind: 'blacklisted', failures: entry.failures };
    const cannotSetUp = (this.setupFailures.get(name) ?? 0) >= SETUP_TRIES;
    return cannotSetUp ? { kind: 'setup-failed', words: 'unable to set up the module' } : undefined;
  }

  /** Whether the queue has work, and engines that could run it, and all of those are barred. */
  barsAll(pool: Pool, queue: TaskQueue): boolean {
    if (queue.waiting + queue.held + queue.runningSlots === 0) return false;
    const fits = (engine: Engine): boolean => !pool.steps.bars?.some((bars) => bars(queue, engine)?.kind === 'unfit');
    const serves = (engine: Engine): boolean => !this.refusal(engine.name) && fits(engine);
    return !someCandidate(pool, queue, serves) && someCandidate(pool, queue, fits);
  }
}

export interface Blacklist extends Policy {
  /** By hand, whatever the session's options. */
  add: (session: Session, name: string) => void;
  entriesOf: (session: Session) => Records['entries'] | undefined;
}

export function blacklist(pool: Pool): Blacklist {
  const records = new WeakMap<Session, Records>();
  /** The few sessions that have barred some engine. */
  const barring = new Set<Session>();

  function recordsOf(session: Session): Records {
    if (!records.has(session)) records.set(session, new Records());
    return records.get(session) as Records;
  }

  function bar(session: Session): void {
    barring.add(session);
    session.barsEngines = true;
  }

  function enter(session: Session, name: string, failures: number, blacklisted: boolean): void {
    recordsOf(session).entries.set(name, { failures, blacklisted });
    if (blacklisted) bar(session);
  }

  function giveUpIfNoEngineIsLeft(session: Session): void {
    const last = records.get(session)?.lastSetupFailure;
    if (!last || session.done || session.abandoned?.state === 'failed') return;
    if (recordsOf(session).barsAll(pool, last.queue)) abandon(pool, session, 'failed', last.error);
  }

  function countSetupFailure(queue: TaskQueue, name: string, error: string): void {
    const own = recordsOf(queue.session);
    tally(own.setupFailures, name, 1);
    if ((own.setupFailures.get(name) ?? 0) < SETUP_TRIES) return;
    own.lastSetupFailure = { queue, error };
    bar(queue.session);
    giveUpIfNoEngineIsLeft(queue.session);
  }

  return {
    bars(queue, engine) {
      const own = queue.session.barsEngines ? records.get(queue.session) : undefined;
      const refusal = own?.refusal(engine.name);
      if (refusal?.kind !== 'blacklisted' || !queue.shape.cleanup) return refusal;
      // A cleanup has to run somewhere, or its session could never end. So it takes a barred engine if there is no other.
      const serves = (other: Engine): boolean =>
        !other.draining && other.standing !== 'quarantined' && !own?.refusal(other.name);
      return someCandidate(pool, queue, serves) ? refusal : undefined;
    },
    attemptEnded({ task: { queue }, slot: { engine } }, report) {
      const { session } = queue;
      if (report.outcome === 'succeeded') records.get(session)?.setupFailures.delete(engine.name);
      else if (report.outcome === 'setup-failed') countSetupFailure(queue, engine.name, report.error);
      else if (blamesEngine(report) && session.options.engineBlacklisting) {
        const { failures = 0, blacklisted = false } = recordsOf(session).entries.get(engine.name) ?? {};
        enter(
          session,
          engine.name,
          failures + 1,
          blacklisted || failures + 1 >= session.options.failuresBeforeBlacklist,
        );
        listingChanged(pool, session, engine.name);
      }
    },
    add(session, name) {
      enter(session, name, recordsOf(session).entries.get(name)?.failures ?? 0, true);
      listingChanged(pool, session, name);
    },
    forgiven(session, name) {
      records.get(session)?.setupFailures.delete(name);
      if (records.get(session)?.entries.delete(name)) listingChanged(pool, session, name);
    },
    sessionAdded(session, history) {
      for (const { engine, failures, blacklisted } of history?.listings ?? [])
        enter(session, engine, failures, blacklisted);
    },
    sessionRemoved: (session) => barring.delete(session),
    // Whether every engine is barred from a session depends on which engines there are.
    engineChanged: () => barring.forEach((session) => pool.plan.changedSessions.add(session)),
    review: giveUpIfNoEngineIsLeft,
    warning(session) {
      const isShut = (queue: TaskQueue): boolean => !queue.shape.cleanup && recordsOf(session).barsAll(pool, queue);
      return barring.has(session) && session.allQueues.some(isShut) ? 'all-blacklisted' : undefined;
    },
    entriesOf: (session) => records.get(session)?.entries,
  };
}
