/** Redundant rescheduling: a task that runs for much longer than its fellows gets one more attempt elsewhere. */
import { chooseEngine } from '../placement/choice.ts';
import { startSlot } from '../placement/slots.ts';
import type { Policy, Pool, ReschedulerSettings, Session, Task, TaskQueue } from '../state/index.ts';
import { isBlocked, queueChanged } from '../state/index.ts';
import type { Timer } from '../structures/timers.ts';

/** The scheduler's clock for a task includes its messages, so below this a limit would catch only the network. */
const MIN_LIMIT_MS = 50;

function hasStrategy({ percentCompleted, average, standardDev }: ReschedulerSettings): boolean {
  return percentCompleted.enabled || average.enabled || standardDev.enabled;
}

type Standing = Pick<Session, 'options' | 'total' | 'endedTasks' | 'statistics'>;

/** By its name, the limit of each strategy that is in effect. */
export function strategyLimitsMs(settings: ReschedulerSettings, session: Standing): Record<string, number> {
  const { options, total, endedTasks, statistics } = session;
  if (!options.redundantRescheduling || statistics.count === 0) return {};
  if (100 * endedTasks < settings.strategyEffectivePercent * total) return {};

  const { percentCompleted, average, standardDev } = settings;
  const { meanMs, deviationMs } = statistics;
  const nearTheEnd = 100 * (total - endedTasks) <= percentCompleted.remainingTaskPercent * total;
  const floored = (ms: number): number => Math.max(ms, MIN_LIMIT_MS);
  return {
    ...(percentCompleted.enabled && nearTheEnd && { percentCompleted: floored(meanMs) }),
    ...(average.enabled && { average: floored(meanMs * average.limit) }),
    ...(standardDev.enabled && { standardDev: floored(meanMs + standardDev.limit * deviationMs) }),
  };
}

/** How long a task of the session may run before it is copied. Infinite if none is to be. */
export function reschedulingLimitMs(settings: ReschedulerSettings, session: Standing): number {
  const { redundantRescheduling, taskMaxTimeMs = Infinity } = session.options;
  if (!redundantRescheduling || !hasStrategy(settings)) return Infinity;
  return Math.min(taskMaxTimeMs, ...Object.values(strategyLimitsMs(settings, session)));
}

/** Without redundant rescheduling, `taskMaxTime` is for the engine to enforce. 0 means no limit. */
export function timeLimitMs({ options }: Pick<Session, 'options'>): number {
  return options.redundantRescheduling ? 0 : (options.taskMaxTimeMs ?? 0);
}

function findStragglers(pool: Pool, session: Session, copies: WeakMap<Task, number>): void {
  const limitMs = reschedulingLimitMs(pool.settings.rescheduler, session);
  if (limitMs === Infinity) return;
  for (const { first, queue } of session.slots) {
    const task = first?.task;
    if (task?.state !== 'placed' || (copies.get(task) ?? 0) >= session.options.maxReschedules) continue;
    if (queue.copies.has(task) || isBlocked(task)) continue;
    // The clock restarts with each attempt that is handed out.
    const startedMs = Math.max(
      ...task.attempts.map(({ slot }) => slot.startedMs + slot.pausedMs + slot.suspendedMs(pool.nowMs)),
    );
    if (pool.nowMs - startedMs <= limitMs) continue;
    copies.set(task, (copies.get(task) ?? 0) + 1);
    queue.copies.add(task);
    queueChanged(pool, queue);
  }
}

/** Starts a wanted copy, if it is a copy's turn and an engine that does not run the task already is free. */
function placeCopy(pool: Pool, queue: TaskQueue, random: () => number): boolean {
  if (!queue.wantsCopies) return false;
  if (!pool.settings.rescheduler.rescheduleFirst && (queue.waiting > 0 || queue.hasBacklog)) return false;
  if (!chooseEngine(pool, queue, random)) return false;

  for (const task of queue.copies) {
    const choice = chooseEngine(pool, queue, random, (engine) =>
      task.attempts.some(({ slot }) => slot.engine === engine),
    );
    if (!choice) continue;
    queue.copies.delete(task);
    pool.plan.copies++;
    startSlot(pool, task, choice.engine, { ...choice.placement, via: 'copy' });
    return true;
  }
  return false;
}

export function rescheduler(pool: Pool): Policy {
  const sessions = new Set<Session>();
  /** How many copies each task has been granted. */
  const copies = new WeakMap<Task, number>();
  let poll: Timer | undefined;

  function schedulePoll(): void {
    if (poll || sessions.size === 0 || !hasStrategy(pool.settings.rescheduler)) return;
    poll = pool.timers.at(pool.nowMs + pool.settings.rescheduler.pollPeriodMs, () => {
      poll = undefined;
      for (const session of sessions) findStragglers(pool, session, copies);
      schedulePoll();
    });
  }

  return {
    place: (queue, random) => placeCopy(pool, queue, random),
    sessionAdded(session) {
      if (!session.redundant) return;
      sessions.add(session);
      pool.plan.changedSessions.add(session);
      schedulePoll();
    },
    sessionRemoved: (session) => sessions.delete(session),
    attemptStarted({ task, sibling, placement }) {
      if (sibling && placement.via === 'unknown') copies.set(task, (copies.get(task) ?? 0) + 1);
    },
    configured() {
      for (const session of sessions) pool.plan.changedSessions.add(session);
      pool.timers.cancel(poll);
      poll = undefined;
      schedulePoll();
    },
    warning: ({ redundant }) => (redundant && !hasStrategy(pool.settings.rescheduler) ? 'no-strategy' : undefined),
  };
}
