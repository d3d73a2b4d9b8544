/** An urgent session, or an SLA group short of its due, stops other work once it has waited for the pool's delay. */
import { limitHeadroom, type SharedLimit, sharedLimitRefusal, sharedLimitsOf } from '../placement/limits.ts';
import { admits, sessionRefusal } from '../placement/refusal.ts';
import { isWide, reserve } from '../placement/reservation.ts';
import { roomAfter } from '../placement/room.ts';
import { breakPromise, promiseSlot } from '../placement/slots.ts';
import type { Engine, Policy, Pool, Session, Slot, TaskQueue } from '../state/index.ts';
import { tally } from '../structures/tally.ts';
import type { Timer } from '../structures/timers.ts';
import { slotHeadroom } from './schemes.ts';

const POLL_MS = 250;

/** How many tasks of an urgent queue are to have the tags that were taken from others for them. */
type Claims = Map<TaskQueue, number>;

/** How much of a limit is kept for the tasks of other queues, which have preempted its holders. */
function claimedFrom(claims: Claims, queue: TaskQueue, limit: SharedLimit): number {
  let count = 0;
  for (const [other, tasks] of claims) if (other !== queue && competes(other, queue, limit)) count += tasks;
  return count;
}

function competes({ shape, session }: TaskQueue, queue: TaskQueue, { tag, per }: SharedLimit): boolean {
  return shape.limits.includes(tag) && (per === 'pool' || session.owner === queue.session.owner);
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
  return session.options.urgent ? tasks : Math.min(tasks, Math.ceil(-pool.shares.surplusOf(session) / shape.slots));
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
    if (!urgent && pool.shares.surplusOf(victim.queue.session) < vacated.length) continue;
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
function freeLimits(pool: Pool, queue: TaskQueue, victims: Slot[], claims: Claims): void {
  const wanted = placeable(pool, queue);
  if (limitHeadroom(pool, queue) >= wanted) return;
  const holdersIn = (slots: Slot[], limit: SharedLimit): Slot[] =>
    slots.filter((slot) => competes(slot.queue, queue, limit));
  const others = [...pool.shares.sessionsWithSlots].flatMap(({ options, slots }) => (options.urgent ? [] : slots));
  const limits = sharedLimitsOf(pool, queue).map((limit) => ({
    ...limit,
    room: limit.room - claimedFrom(claims, queue, limit),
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
  claims.set(queue, tasks);
}

function isStarved(pool: Pool, queue: TaskQueue, claims: Claims): boolean {
  const { session, shape } = queue;
  if (!session.options.urgent || shape.limits.length === 0) return claimOf(pool, queue) > 0;
  const claimed = Math.min(claims.get(queue) ?? 0, claims.has(queue) ? placeable(pool, queue) : 0);
  if (claimed > 0) claims.set(queue, claimed);
  else claims.delete(queue);
  return claimed > 0 || startable(pool, queue) > session.promised;
}

export function preemption(pool: Pool): Policy {
  /** The sessions that may preempt and have tasks to place, and since when each has been starved. */
  const watched = new Map<Session, number | undefined>();
  const claims: Claims = new Map();
  let poll: Timer | undefined;
  let due = false;

  function schedulePoll(): void {
    if (poll || watched.size === 0) return;
    poll = pool.timers.at(pool.nowMs + POLL_MS, () => {
      [due, poll] = [true, undefined];
      schedulePoll();
    });
  }

  function watch(session: Session): void {
    const { urgent, slaGroup } = session.options;
    if (!urgent && (slaGroup === undefined || !pool.shares.sharing.dueOf)) return;
    if (!watched.has(session)) watched.set(session, undefined);
    schedulePoll();
  }

  return {
    // Nobody is starved while a slot that they could use is free.
    slotsFilled() {
      if (!due) return;
      due = false;
      let victims: Slot[] | undefined;
      for (const [session, sinceMs = pool.nowMs] of watched) {
        const starved = session.allQueues.filter((queue) => isStarved(pool, queue, claims));
        watched.set(session, starved.length > 0 ? sinceMs : undefined);
        if (starved.length === 0 && session.queues.size === 0) watched.delete(session);
        if (starved.length === 0 || pool.nowMs - sinceMs < pool.settings.preemptionDelayMs) continue;
        victims ??= victimsInOrder(pool);
        for (const queue of starved) {
          if (session.options.urgent && queue.shape.limits.length > 0) freeLimits(pool, queue, victims, claims);
          if (claimOf(pool, queue) > 0) makeRoom(pool, queue, victims);
        }
        // With tags in hand it may yet need room, and has waited for that already.
        if (!starved.some((queue) => claims.has(queue))) watched.set(session, pool.nowMs);
      }
    },
    holdsQueue(queue) {
      if (claims.size === 0 || queue.session.options.urgent) return undefined;
      return sharedLimitRefusal(pool, queue, (limit) => claimedFrom(claims, queue, limit));
    },
    attemptStarted: ({ task }) => claims.size > 0 && tally(claims, task.queue, -1),
    queueFilled: ({ session }) => watch(session),
    configured: () => pool.sessions.forEach(watch),
    sessionRemoved(session) {
      watched.delete(session);
      for (const queue of session.allQueues) claims.delete(queue);
    },
  };
}
