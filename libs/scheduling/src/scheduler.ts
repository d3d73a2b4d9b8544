import { findAttempt } from './events/attempt-ends.ts';
import { type Handlers, handlersFor, type Policies, type SchedulerEvent } from './events/events.ts';
import { type Block, errorWaitOf, explainBlock } from './flow/standing.ts';
import { takeReleased, wantedReleased, wantedTasks } from './placement/window.ts';
import * as POLICIES from './policies/index.ts';
import { slotsWanted } from './questions/demand.ts';
import { explainHold, explainQueue, holdersFor, type QueueExplanation, type TaskHold } from './questions/explain.ts';
import { planRound } from './round.ts';
import { settleFlows } from './sessions/settle.ts';
import type { Engine, PoolSettings, Refusal, Session, SessionWarning, Task, TaskQueue } from './state/index.ts';
import { Pool, SESSION_WARNINGS, stepsOf } from './state/index.ts';
import type { AttemptView, EngineView, PlanView, QueueView, SessionView, SlotView, TaskView } from './views.ts';

/** An engine's record with one session. With failures short of its limit and no greylist, it is on neither list. */
export interface Listing {
  failures: number;
  list: 'black' | 'grey' | 'none';
}

/**
 * The one way into a pool's scheduling: events go in, a plan comes out, and the rest are questions. It does no I/O, and
 * has neither a clock nor dice of its own.
 */
export class Scheduler {
  private readonly pool: Pool;
  private readonly policies: Policies;
  private readonly handlers: Handlers;

  constructor(settings: PoolSettings) {
    this.pool = new Pool(settings);
    const made = Object.entries(POLICIES).map(([name, make]) => [name, make(this.pool)] as const);
    this.policies = Object.fromEntries(made) as Policies;
    this.pool.steps = stepsOf(made);
    this.handlers = handlersFor(this.pool, this.policies);
    this.apply({ kind: 'configured', settings });
  }

  /** Without a time, it happens together with the last event or round. */
  apply(event: SchedulerEvent, nowMs = this.pool.nowMs): void {
    this.pool.nowMs = nowMs;
    (this.handlers[event.kind] as (event: SchedulerEvent) => void)(event);
  }

  /** Decides what happens next, and returns that together with all that the events since the last round decided. */
  plan(nowMs: number, random: () => number): PlanView {
    this.pool.nowMs = nowMs;
    return planRound(this.pool, random);
  }

  /** Opens the gates that can open. Call it before loading tasks; it returns the sessions that may have more to load. */
  settle(): SessionView[] {
    return settleFlows(this.pool);
  }

  /** The lowest of a queue's tasks whose gates have opened. They are the caller's to load. */
  takeReleased(queue: QueueView, most: number): ReturnType<typeof takeReleased> {
    return takeReleased(queue as TaskQueue, most);
  }

  readonly nowMs = (): number => this.pool.nowMs;
  /** When a round is due even if nothing happens. */
  readonly nextWakeMs = (): number | undefined => this.pool.timers.nextMs;
  readonly isSettled = (): boolean => this.pool.flowing.size === 0;
  /** The sessions that the next plan will list as changed, so far. */
  readonly changedSessions = (): ReadonlySet<SessionView> => this.pool.plan.changedSessions;
  readonly settings = (): Readonly<PoolSettings> => this.pool.settings;
  readonly sessions = (): ReadonlyMap<string, SessionView> => this.pool.sessions;
  readonly engines = (): ReadonlyMap<string, EngineView> => this.pool.fleet.engines;
  readonly hasEnvironment = (id: string): boolean => this.pool.environments.has(id);
  readonly standingOf = (name: string): EngineView['standing'] => this.policies.quarantine.standingOf(name);
  readonly usedMs = (session: SessionView): number => this.policies.time.usedMs(session as Session);
  readonly slotsWanted = (): Map<string, number> => slotsWanted(this.pool);

  /** How many more of a queue's tasks to load: in order, and of those whose gates have opened. */
  readonly wantedTasks = (queue: QueueView): number => wantedTasks(this.pool, queue as TaskQueue);
  readonly wantedReleased = (queue: QueueView): number => wantedReleased(this.pool, queue as TaskQueue);

  readonly errorWaitOf = (session: SessionView): string | undefined => errorWaitOf(session as Session);
  readonly explainQueue = (queue: QueueView): QueueExplanation => explainQueue(this.pool, queue as TaskQueue);
  readonly holdersFor = (queue: QueueView, hold?: Refusal): SlotView[] =>
    holdersFor(this.pool, queue as TaskQueue, hold);
  readonly explainHold = (task: TaskView): TaskHold | undefined => explainHold(this.pool, task as Task);

  explainBlock(session: SessionView, index?: number): { index: number; block: Block } | undefined {
    return explainBlock(session as Session, index);
  }

  warningOf(session: SessionView): SessionWarning | undefined {
    const found = session.ended ? [] : this.pool.steps.warning?.map((warning) => warning(session as Session));
    return SESSION_WARNINGS.find((warning) => found?.includes(warning));
  }

  findAttempt(
    session: SessionView | undefined,
    engine: EngineView,
    index: number,
    number: number,
  ): AttemptView | undefined {
    return findAttempt(session as Session | undefined, engine as Engine, index, number);
  }

  /** By engine name: all that have a record with the session, or those of them that are named. */
  listings(session: SessionView, names?: Iterable<string>): Map<string, Listing> {
    const black = this.policies.blacklist.entriesOf(session as Session);
    const grey = this.policies.greylist.failuresOf(session as Session);
    const listings = new Map<string, Listing>();
    for (const name of names ?? [...(black?.keys() ?? []), ...(grey?.keys() ?? [])]) {
      const { failures = 0, blacklisted = false } = black?.get(name) ?? {};
      const list = blacklisted ? 'black' : grey ? 'grey' : 'none';
      if (black?.has(name) || grey?.has(name))
        listings.set(name, { failures: Math.max(failures, grey?.get(name) ?? 0), list });
    }
    return listings;
  }
}
