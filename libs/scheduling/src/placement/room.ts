/** Looking ahead at an engine. A placement asks `roomRefusal`, which is quicker and knows only the present. */
import { numberOf } from '../conditions/condition.ts';
import type { Engine, Pool, Slot, TaskQueue } from '../state/index.ts';
import { isReservedAgainst } from './refusal.ts';

/** How many tasks of a queue would fit on an engine once `leaving` were empty and a task of each of `coming` had started. */
export function roomAfter(
  pool: Pool,
  queue: TaskQueue,
  engine: Engine,
  leaving: Set<Slot>,
  coming: TaskQueue[],
): number {
  if (isReservedAgainst(pool, queue, engine)) return 0;
  const users = [...engine.busy.filter((slot) => !leaving.has(slot)).map((slot) => slot.queue), ...coming];
  const fit = (all: number | undefined, takes: (user: TaskQueue) => number): number =>
    all === undefined ? Infinity : Math.floor(users.reduce((left, user) => left - takes(user), all) / takes(queue));

  const { shape, session } = queue;
  const rooms = [
    fit(engine.slots, (user) => user.shape.slots),
    fit(engine.standing === 'on-probation' ? 1 : undefined, () => 1),
    fit(session.options.maxPerEngine, (user) => Number(user.session === session)),
    ...shape.resources.map(([name]) =>
      fit(
        numberOf(engine.properties.get(name)) || 0,
        (user) => user.shape.resources.find(([used]) => used === name)?.[1] ?? 0,
      ),
    ),
    ...shape.limits.map((tag) =>
      fit(pool.settings.limits.get(tag)?.engine, (user) => Number(user.shape.limits.includes(tag))),
    ),
  ];
  return Math.max(0, Math.min(...rooms));
}
