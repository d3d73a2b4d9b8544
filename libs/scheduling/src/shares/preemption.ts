/** An urgent session, or an SLA group short of its due, stops other work once it has waited for the pool's delay. */
import type { Engine } from '../engines/engine.ts';
import { claimedFrom, limitHeadroom, type SharedLimit, sharedLimitsOf } from '../placement/limits.ts';
import { admits, sessionRefusal } from '../placement/refusal.ts';
import { isWide, reserve } from '../placement/reservation.ts';
import { roomAfter } from '../placement/room.ts';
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

/** How many more of the queue's tasks could start, were there room for them and were no limit reached. */
function startable(pool: Pool, queue: TaskQueue): number {
  const { session, shape, waiting } = queue;
  if (sessionRefusal(pool, session, true, shape.cleanup)) return 0;
  return Math.min(waiting, slotHeadroom(pool, session));
}

/** For how many more tasks the session is entitled to empty slots. */
function claimOf(pool: Pool, queue: TaskQueue): number {
  const { session, shape } = queue;
  const tasks = Math.min(startable(pool, queue), limitHeadroom(pool, queue)) - session.promised;
  return session.options.urgent ? tasks : Math.min(tasks, Math.ceil(-surplusOf(pool, session) / shape.slots));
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

/** Whether one more task of the queue would fit without `victims`, beside those for which slots are being emptied already. */
function fitsWithout(pool: Pool, queue: TaskQueue, engine: Engine, victims: Slot[]): boolean {
  const emptying = engine.busy.filter(({ first, promisedTo }) => first?.stop ?? promisedTo);
  const coming = emptying.flatMap(({ promisedTo }) => promisedTo ?? []);
  return roomAfter(pool, queue, engine, new Set([...emptying, ...victims]), coming) >= 1;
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
    breakPromise(pool, victim);
    chosen.set(engine, vacated);
    if (!fitsWithout(pool, queue, engine, vacated)) continue;

    chosen.delete(engine);
    engines.add(engine);
    for (const slot of withoutNeedless(pool, queue, engine, vacated)) preempt(pool, slot);
    promiseSlot(pool, victim, queue);
    if (isWide(queue)) reserve(pool, queue, engine);
    if (claimOf(pool, queue) <= 0) return;
  }
}

/** Spares the victims whose slots do not hold what the task lacks. The last one always does. */
function withoutNeedless(pool: Pool, queue: TaskQueue, engine: Engine, vacated: Slot[]): Slot[] {
  let needed = vacated;
  for (const slot of vacated.slice(0, -1).reverse()) {
    const others = needed.filter((other) => other !== slot);
    if (fitsWithout(pool, queue, engine, others)) needed = others;
  }
  return needed;
}

/** How many of an urgent queue's tasks could start, but for the limits of the pool, if all other work gave way. */
function placeable(pool: Pool, queue: TaskQueue): number {
  const wanted = startable(pool, queue);
  let room = 0;
  for (const engine of pool.fleet.engines.values()) {
    if (room >= wanted) break;
    if (!admits(pool, queue, engine)) continue;
    room += roomAfter(
      pool,
      queue,
      engine,
      new Set(engine.busy.filter((slot) => !slot.queue.session.options.urgent)),
      [],
    );
  }
  return Math.min(room, wanted);
}

/** Stops those who hold the tags that an urgent queue lacks, and keeps the tags for it until it has found room. */
function freeLimits(pool: Pool, queue: TaskQueue, victims: Slot[]): void {
  const wanted = placeable(pool, queue);
  if (limitHeadroom(pool, queue) >= wanted) return;
  const holdersIn = (slots: Slot[], { tag, per }: SharedLimit): Slot[] =>
    slots.filter(
      ({ queue: { shape, session } }) =>
        shape.limits.includes(tag) && (per === 'pool' || session.owner === queue.session.owner),
    );
  const others = [...pool.shares.sessionsWithSlots].flatMap(({ options, slots }) => (options.urgent ? [] : slots));
  const limits = sharedLimitsOf(pool, queue).map((limit) => ({
    ...limit,
    room: limit.room - claimedFrom(pool, queue, limit),
  }));
  const tasks = Math.min(wanted, ...limits.map((limit) => limit.room + holdersIn(others, limit).length));
  if (tasks <= 0) return;

  for (const limit of limits) {
    const lacking = tasks - limit.room - holdersIn(others, limit).filter(({ first }) => first?.stop).length;
    // One whose slot the task can take saves a second victim.
    const holders = holdersIn(victims, limit).filter(({ first }) => !first?.stop);
    holders.sort((a, b) => Number(admits(pool, queue, b.engine)) - Number(admits(pool, queue, a.engine)));
    for (const slot of holders.slice(0, Math.max(0, lacking))) preempt(pool, slot);
  }
  pool.limitClaims.set(queue, tasks);
}

function isStarved(pool: Pool, queue: TaskQueue): boolean {
  const { session, shape } = queue;
  if (!session.options.urgent || shape.limits.length === 0) return claimOf(pool, queue) > 0;
  const claimed = Math.min(pool.limitClaims.get(queue) ?? 0, pool.limitClaims.has(queue) ? placeable(pool, queue) : 0);
  if (claimed > 0) pool.limitClaims.set(queue, claimed);
  else pool.limitClaims.delete(queue);
  return claimed > 0 || startable(pool, queue) > session.promised;
}

/** Call after a round has filled the free slots: nobody is starved while one that they could use is free. */
export function preemptIfDue(pool: Pool): void {
  if (!pool.preemptionDue) return;
  pool.preemptionDue = false;
  let victims: Slot[] | undefined;
  for (const session of pool.preemptingSessions) {
    const starved = session.allQueues.filter((queue) => isStarved(pool, queue));
    if (starved.length === 0) {
      session.starvedSinceMs = undefined;
      if (session.queues.size === 0) pool.preemptingSessions.delete(session);
      continue;
    }
    session.starvedSinceMs ??= pool.nowMs;
    if (pool.nowMs - session.starvedSinceMs < pool.settings.preemptionDelayMs) continue;
    victims ??= victimsInOrder(pool);
    for (const queue of starved) {
      if (session.options.urgent && queue.shape.limits.length > 0) freeLimits(pool, queue, victims);
      if (claimOf(pool, queue) > 0) makeRoom(pool, queue, victims);
    }
    // With tags in hand it may yet need room, and has waited for that already.
    if (!starved.some((queue) => pool.limitClaims.has(queue))) session.starvedSinceMs = pool.nowMs;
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
