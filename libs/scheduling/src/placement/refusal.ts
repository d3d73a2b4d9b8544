/** Every reason not to place a task. Placement and `explain` both ask here, so they cannot disagree. */
import type { Condition } from '../conditions/discriminator.ts';
import type { Engine } from '../engines/engine.ts';
import { isHalted } from '../flow/standing.ts';
import type { Pool } from '../pool.ts';
import type { TaskQueue } from '../sessions/queue.ts';
import type { Session } from '../sessions/session.ts';
import { cannotSetUp } from '../sessions/setup-failures.ts';
import type { Slot } from '../sessions/task.ts';
import type { Scheme } from '../settings.ts';
import { schemeRefusal } from '../shares/schemes.ts';
import { candidatesOf, classScore } from './candidates.ts';
import { engineLimitRefusal, sharedLimitRefusal } from './limits.ts';
import { isReservedAgainst } from './reservation.ts';
import { resourceRefusal } from './resources.ts';

export type Refusal =
  | { kind: 'paused' | 'suspended' | 'unstarted' | 'halted' }
  | { kind: 'scheme'; scheme: Scheme; behind: string }
  | { kind: 'max-active' | 'max-engines' | 'max-per-engine'; limit: number }
  | { kind: 'limit'; tag: string; per: 'pool' | 'owner' | 'engine'; limit: number }
  | { kind: 'discriminated'; condition: Condition }
  | { kind: 'outdated'; feature: string }
  | { kind: 'syncing' | 'setup-failed' | 'disconnected' | 'draining' | 'quarantined' | 'reserved' }
  | { kind: 'blacklisted'; failures: number }
  | { kind: 'busy'; wanted: number; free: number }
  | { kind: 'short'; resource: string; wanted: number; free: number };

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
  return schemeRefusal(pool, session, wantsSlot);
}

/** Why a queue may not have another slot, on any engine. */
export function queueRefusal(pool: Pool, queue: TaskQueue): Refusal | undefined {
  return (
    sessionRefusal(pool, queue.session, true, queue.shape.cleanup) ??
    (queue.plain ? undefined : sharedLimitRefusal(pool, queue))
  );
}

/** Why a session will not use an engine again. */
export function barRefusal(session: Session, { name }: Engine): Refusal | undefined {
  if (!session.hasRecords) return undefined;
  const listing = session.listings.get(name);
  if (listing?.blacklisted) return { kind: 'blacklisted', failures: listing.failures };
  return cannotSetUp(session, name) ? { kind: 'setup-failed' } : undefined;
}

function hasUnbarredEngine(pool: Pool, queue: TaskQueue): boolean {
  const { eligible, lacking } = candidatesOf(pool, queue);
  for (const { engines } of [...eligible, ...lacking]) {
    for (const engine of engines)
      if (!engine.draining && engine.standing !== 'quarantined' && !barRefusal(queue.session, engine)) return true;
  }
  return false;
}

/** A cleanup has to run somewhere, or its session could never end. So it takes a barred engine if there is no other. */
function queueBar(pool: Pool, queue: TaskQueue, engine: Engine): Refusal | undefined {
  const bar = barRefusal(queue.session, engine);
  return bar?.kind === 'blacklisted' && queue.shape.cleanup && !hasUnbarredEngine(pool, queue) ? undefined : bar;
}

/** Why a queue may not use an engine that passes its discriminators, however much room it has. */
export function standingRefusal(pool: Pool, queue: TaskQueue, engine: Engine): Refusal | undefined {
  const { session } = queue;
  if (!engine.connected) return { kind: 'disconnected' };
  if (engine.draining) return { kind: 'draining' };
  if (engine.standing === 'quarantined') return { kind: 'quarantined' };
  const maxEngines = session.capped ? session.options.maxEngines : undefined;
  const atMaxEngines = maxEngines !== undefined && session.engines.size >= maxEngines && !session.engines.has(engine);
  return queueBar(pool, queue, engine) ?? (atMaxEngines ? { kind: 'max-engines', limit: maxEngines } : undefined);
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
    return { kind: 'max-per-engine', limit };
  if (queue.plain && engine.freeSlots > 0 && !engine.reservedFor) return undefined;
  return (
    resourceRefusal(queue, engine, vacated) ??
    engineLimitRefusal(pool, queue, engine, vacated) ??
    (isReservedAgainst(pool, queue, engine) ? { kind: 'reserved' } : undefined)
  );
}

/** Whether the queue could use the engine, given room. */
export function admits(pool: Pool, queue: TaskQueue, engine: Engine): boolean {
  return !Number.isNaN(classScore(candidatesOf(pool, queue), engine)) && !standingRefusal(pool, queue, engine);
}

/** The first reason why a task of the queue cannot start on the engine now. */
export function engineRefusal(pool: Pool, queue: TaskQueue, engine: Engine): Refusal | undefined {
  const { passes } = engine.engineClass;
  const { required, synced } = queue.requirements;
  const failed = required.find(({ predicate }) => !passes.has(predicate));
  if (failed) return { kind: 'discriminated', condition: failed.condition };
  const feature = engine.connected
    ? queue.session.spec.features?.find((name) => !engine.features.has(name))
    : undefined;
  if (feature !== undefined) return { kind: 'outdated', feature };
  const refusal = standingRefusal(pool, queue, engine) ?? roomRefusal(pool, queue, engine);
  return refusal ?? (synced && !passes.has(synced) ? { kind: 'syncing' } : undefined);
}
