/** Every reason not to place a task. Placement and `explain` both ask here, so they cannot disagree. */
import { isHalted } from '../flow/standing.ts';
import { ask, type Engine, type Pool, type Refusal, type Session, type Slot, type TaskQueue } from '../state/index.ts';
import { candidatesOf, classScore } from './candidates.ts';
import { engineLimitRefusal, sharedLimitRefusal } from './limits.ts';
import { resourceRefusal } from './resources.ts';

const NO_SLOTS: readonly Slot[] = [];

/** Why a session may start no task, even in a slot that it has. */
export function sessionRefusal(
  pool: Pool,
  session: Session,
  wantsSlot: boolean,
  forCleanup = false,
): Refusal | undefined {
  if (session.paused) return { kind: 'paused' };
  if (session.priority === 0) return { kind: 'suspended' };
  if (!session.started) return { kind: 'unstarted' };
  if (session.counts.failed > 0 && !forCleanup && isHalted(session)) return { kind: 'halted' };
  const maxActive = session.capped ? session.options.maxActive : undefined;
  if (wantsSlot && maxActive !== undefined && session.slots.length >= maxActive) {
    return { kind: 'max-active', limit: maxActive };
  }
  return ask(pool.steps.holds, session, wantsSlot);
}

/** Why a queue may not have another slot, on any engine. */
export function queueRefusal(pool: Pool, queue: TaskQueue): Refusal | undefined {
  return (
    sessionRefusal(pool, queue.session, true, queue.shape.cleanup) ??
    (queue.plain ? undefined : (ask(pool.steps.holdsQueue, queue) ?? sharedLimitRefusal(pool, queue)))
  );
}

/** Why a queue may not use an engine that passes its discriminators, however much room it has. */
export function standingRefusal(pool: Pool, queue: TaskQueue, engine: Engine): Refusal | undefined {
  if (!engine.connected) return { kind: 'disconnected' };
  if (engine.draining) return { kind: 'draining' };
  if (engine.standing === 'quarantined') return { kind: 'quarantined' };
  return ask(pool.steps.bars, queue, engine);
}

/** A reservation gives way only to a session that the policy puts strictly first. */
export function isReservedAgainst(pool: Pool, queue: TaskQueue, { reservedFor }: Engine): boolean {
  if (!reservedFor || reservedFor === queue) return false;
  const mine = queue.session;
  const theirs = reservedFor.session;
  if (mine.options.urgent !== theirs.options.urgent) return theirs.options.urgent;
  return !pool.shares.sharing.strict || mine.priority <= theirs.priority;
}

/** Why a task of the queue does not fit on an engine now, or would not once the `vacated` slots were empty. */
export function roomRefusal(pool: Pool, queue: TaskQueue, engine: Engine, vacated = NO_SLOTS): Refusal | undefined {
  if (engine.standing === 'on-probation' && engine.running > vacated.length) return { kind: 'quarantined' };
  const { session } = queue;
  const limit = session.capped ? session.options.maxPerEngine : undefined;
  if (
    limit !== undefined &&
    (session.engines.get(engine) ?? 0) - vacated.filter((slot) => slot.queue.session === session).length >= limit
  )
    return { kind: 'max-per-engine', words: `at maxPerEngine (${limit})` };
  if (queue.plain && engine.freeSlots > 0 && !engine.reservedFor) return undefined;
  return (
    resourceRefusal(queue, engine, vacated) ??
    engineLimitRefusal(pool, queue, engine, vacated) ??
    (isReservedAgainst(pool, queue, engine) ? { kind: 'reserved', words: 'reserved for a wide task' } : undefined)
  );
}

/** Whether the queue could use the engine, given room. */
export function admits(pool: Pool, queue: TaskQueue, engine: Engine): boolean {
  return !Number.isNaN(classScore(candidatesOf(pool, queue), engine)) && !standingRefusal(pool, queue, engine);
}

/** The first reason why a task of the queue cannot start on the engine now. */
export function engineRefusal(pool: Pool, queue: TaskQueue, engine: Engine): Refusal | undefined {
  const { passes } = engine.engineClass;
  const { required, features, synced } = queue.requirements;
  const failed = required.find(({ predicate }) => !passes.has(predicate));
  if (failed) return { kind: 'discriminated', condition: failed.condition };
  const feature = engine.connected ? features.find((name) => !engine.features.has(name)) : undefined;
  if (feature !== undefined) return { kind: 'outdated', feature };
  const refusal = standingRefusal(pool, queue, engine) ?? roomRefusal(pool, queue, engine);
  return (
    refusal ??
    (synced && !passes.has(synced) ? { kind: 'syncing', words: 'still to fetch its code or data' } : undefined)
  );
}
