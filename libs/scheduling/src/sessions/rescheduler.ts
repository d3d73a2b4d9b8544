/** Redundant rescheduling: a task that runs for much longer than its fellows gets one more attempt elsewhere. */
import { isBlocked } from '../flow/blocked.ts';
import { chooseEngine } from '../placement/choice.ts';
import { startSlot } from '../placement/slots.ts';
import type { Pool } from '../pool.ts';
import type { ReschedulerSettings } from '../settings.ts';
import { queueChanged, type TaskQueue } from './queue.ts';
import type { Session } from './session.ts';
import type { Slot } from './task.ts';

/** The scheduler's clock for a task includes its messages, so below this a limit would catch only the network. */
const MIN_LIMIT_MS = 50;

export function hasStrategy({ percentCompleted, average, standardDev }: ReschedulerSettings): boolean {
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
export function timeLimitMs({ options }: Session): number {
  return options.redundantRescheduling ? 0 : (options.taskMaxTimeMs ?? 0);
}

/** A pause suspends commands, and their clocks with them. */
export function notePause(pool: Pool, session: Session, paused: boolean): void {
  session.wasPaused = true;
  if (paused) session.pausedSinceMs = pool.nowMs;
  else for (const slot of session.slots) slot.pausedMs += suspendedMs(pool, slot);
}

/** Of the pause that its session is in. */
function suspendedMs(pool: Pool, { queue: { session, shape }, startedMs }: Slot): number {
  return session.paused && shape.kind === 'command' ? pool.nowMs - Math.max(session.pausedSinceMs, startedMs) : 0;
}

function findStragglers(pool: Pool, session: Session): void {
  const limitMs = reschedulingLimitMs(pool.settings.rescheduler, session);
  if (limitMs === Infinity) return;
  for (const { first, queue } of session.slots) {
    const task = first?.task;
    if (task?.state !== 'placed' || task.particulars.copies >= session.options.maxReschedules) continue;
    if (queue.copies.has(task) || isBlocked(task)) continue;
    // The clock restarts with each attempt that is handed out.
    const startedMs = Math.max(
      ...task.attempts.map(({ slot }) => slot.startedMs + slot.pausedMs + suspendedMs(pool, slot)),
    );
    if (pool.nowMs - startedMs <= limitMs) continue;
    task.edit().copies++;
    queue.copies.add(task);
    queueChanged(pool, queue);
  }
}

export function schedulePoll(pool: Pool): void {
  const { rescheduler } = pool.settings;
  if (pool.reschedulerPoll || pool.reschedulingSessions.size === 0 || !hasStrategy(rescheduler)) return;
  pool.reschedulerPoll = pool.timers.at(pool.nowMs + rescheduler.pollPeriodMs, () => {
    pool.reschedulerPoll = undefined;
    for (const session of pool.reschedulingSessions) findStragglers(pool, session);
    schedulePoll(pool);
  });
}

/** Starts a wanted copy, if it is a copy's turn and an engine that does not run the task already is free. */
export function placeCopy(pool: Pool, queue: TaskQueue, random: () => number): boolean {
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
