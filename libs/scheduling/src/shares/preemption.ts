/** An urgent session, or an SLA group short of its due, stops other work once it has waited for the pool's delay. */
import type { Engine } from '../engines/engine.ts';
import { limitHeadroom } from '../placement/limits.ts';
import { admits, queueRefusal, roomRefusal } from '../placement/refusal.ts';
import { isWide, reserve } from '../placement/reservation.ts';
import { breakPromise, promiseSlot } from '../placement/slots.ts';
import type { Pool } from '../pool.ts';
import type { TaskQueue } from '../sessions/queue.ts';
import type { Session } from '../sessions/session.ts';
import type { Slot } from '../sessions/task.ts';
import { slotHeadroom } from './schemes.ts';
import { dueOf } from './sla.ts';

const POLL_MS = 250;

/** How many slots the session's SLA group has beyond its due. Negative if it is short. */
function surplusOf(pool: Pool, session: Session): number {
  const group = pool.settings.policy === 'sla' ? pool.shares.groupOf(session) : undefined;
  return group ? group.slots - dueOf(pool, group) : 0;
}

/** How many more tasks the session is entitled to start at others' cost. */
function claimOf(pool: Pool, session: Session, queue: TaskQueue): number {
  if (queueRefusal(pool, queue)) return 0;
  const { urgent } = session.options;
  const startable = Math.min(queue.waiting, slotHeadroom(pool, session), limitHeadroom(pool, queue)) - session.promised;
  return urgent ? startable : Math.min(startable, Math.ceil(-surplusOf(pool, session) / queue.shape.slots));
}

/** The lowest priority first, and within it the least work to lose. */
function victimsInOrder(pool: Pool): Slot[] {
  const victims: Slot[] = [];
  for (const session of pool.shares.sessionsWithSlots) {
    if (session.options.urgent) continue;
    for (const slot of session.slots) if (!slot.first?.stop) victims.push(slot);
  }
  return victims.sort((a, b) => a.queue.session.priority - b.queue.session.priority || b.startedMs - a.startedMs);
}

function preempt(pool: Pool, slot: Slot): void {
  for (const attempt of slot.attempts) {
    if (attempt.stop) continue;
    attempt.stop = 'preempted';
    pool.plan.stops.push(attempt);
  }
  pool.plan.preemptions++;
}

/** Stops a victim only when that, with others on its engine, really makes room. */
function makeRoom(pool: Pool, queue: TaskQueue, victims: Slot[]): void {
  const { session } = queue;
  const { urgent, maxEngines = Infinity } = session.options;
  const chosen = new Map<Engine, Slot[]>();
  const engines = new Set(session.engines.keys());

  for (const victim of victims) {
    const { engine } = victim;
    if (victim.first?.stop || !admits(pool, queue, engine)) continue;
    if (engines.size >= maxEngines && !engines.has(engine)) continue;
    const vacated = [...(chosen.get(engine) ?? []), victim];
    if (!urgent && surplusOf(pool, victim.queue.session) < vacated.length) continue;
    chosen.set(engine, vacated);
    if (roomRefusal(pool, queue, engine, vacated)) continue;

    chosen.delete(engine);
    engines.add(engine);
    const needed = withoutNeedless(pool, queue, engine, vacated);
    for (const slot of needed) preempt(pool, slot);
    breakPromise(pool, victim);
    promiseSlot(pool, victim, session);
    if (isWide(queue)) reserve(pool, queue, engine);
    if (claimOf(pool, session, queue) <= 0) return;
  }
}

/** Spares the victims whose slots do not hold what the task lacks. The last one always does. */
function withoutNeedless(pool: Pool, queue: TaskQueue, engine: Engine, vacated: Slot[]): Slot[] {
  let needed = vacated;
  for (const slot of vacated.slice(0, -1).reverse()) {
    const others = needed.filter((other) => other !== slot);
    if (!roomRefusal(pool, queue, engine, others)) needed = others;
  }
  return needed;
}

/** Call after a round has filled the free slots: nobody is starved while one that they could use is free. */
export function preemptIfDue(pool: Pool): void {
  if (!pool.preemptionDue) return;
  pool.preemptionDue = false;
  let victims: Slot[] | undefined;
  for (const session of pool.preemptingSessions) {
    const starved = session.allQueues.filter((queue) => queue.waiting > 0 && claimOf(pool, session, queue) > 0);
    if (starved.length === 0) {
      session.starvedSinceMs = undefined;
      if (session.queues.size === 0) pool.preemptingSessions.delete(session);
      continue;
    }
    session.starvedSinceMs ??= pool.nowMs;
    if (pool.nowMs - session.starvedSinceMs < pool.settings.preemptionDelayMs) continue;
    session.starvedSinceMs = pool.nowMs;
    victims ??= victimsInOrder(pool);
    for (const queue of starved) if (claimOf(pool, session, queue) > 0) makeRoom(pool, queue, victims);
  }
}

function schedulePoll(pool: Pool): void {
  if (pool.preemptionPoll || pool.preemptingSessions.size === 0) return;
  pool.preemptionPoll = pool.timers.at(pool.nowMs + POLL_MS, () => {
    pool.preemptionDue = true;
    pool.preemptionPoll = undefined;
    schedulePoll(pool);
  });
}

/** Call when a session has tasks to place. */
export function watchForStarvation(pool: Pool, session: Session): void {
  const { urgent, slaGroup } = session.options;
  if (!urgent && (slaGroup === undefined || pool.settings.policy !== 'sla')) return;
  pool.preemptingSessions.add(session);
  schedulePoll(pool);
}
