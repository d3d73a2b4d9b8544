/** Tasks with one tag prefer the engine that last ran that tag, and wait a while for it outside their queue. */
import Denque from 'denque';
import type { Engine } from '../engines/engine.ts';
import { placementOn } from '../placement/choice.ts';
import { admits, roomRefusal } from '../placement/refusal.ts';
import { startSlot } from '../placement/slots.ts';
import type { Pool } from '../pool.ts';
import { shuns } from './elsewhere.ts';
import { queueChanged } from './queue.ts';
import { requeue } from './retries.ts';
import type { Task } from './task.ts';

/** A session remembers this many tags; the longest unused is forgotten first. */
const MAX_TAGS = 100_000;

export function noteTag({ particulars: { tag }, queue }: Task, engine: Engine): void {
  if (tag === undefined) return;
  const { tagEngines } = queue.session;
  tagEngines.delete(tag);
  tagEngines.set(tag, engine.name);
  if (tagEngines.size <= MAX_TAGS) return;
  const [oldest] = tagEngines.keys();
  if (oldest !== undefined) tagEngines.delete(oldest);
}

function holdFor(pool: Pool, task: Task, engine: Engine): void {
  const { queue } = task;
  const timer =
    task.particulars.hold?.timer ??
    pool.timers.at(pool.nowMs + queue.session.options.taskAffinityWaitMs, () => {
      if (task.state === 'held') requeue(pool, task);
    });
  // A task that was woken and lost its turn is still first in line.
  const line = queue.awaiting.get(engine) ?? new Denque<Task>();
  if (task.particulars.hold) line.unshift(task);
  else line.push(task);
  task.edit().hold = { kind: 'affinity', timer, engine };
  queue.awaiting.set(engine, line);
  (engine.awaitedBy ??= new Set()).add(queue);
  queue.remove(task, 'held');
  queue.held++;
  queueChanged(pool, queue);
}

/** Starts or holds the next task of a queue if its tag says where it should run. False if any engine will do. */
export function placeByAffinity(pool: Pool, task: Task): boolean {
  const { queue } = task;
  const { tag } = task.particulars;
  const name = tag === undefined ? undefined : queue.session.tagEngines.get(tag);
  const engine = name === undefined ? undefined : pool.fleet.engines.get(name);
  if (!engine || task.particulars.failedOn?.has(engine.name) || shuns(task, engine)) return false;
  // After a failover every engine is away for a moment.
  const away = !engine.connected && !engine.draining;
  if (!away && !admits(pool, queue, engine)) {
    if (!queue.awaiting.has(engine)) return false;
    // The others that wait for it would wait in vain. They come back behind this one.
    queue.remove(task, 'held');
    queue.held++;
    wakeAwaiting(pool, engine, Infinity);
    requeue(pool, task);
    return true;
  }
  if (!away && !roomRefusal(pool, queue, engine)) {
    startSlot(pool, task, engine, placementOn(pool, queue, engine, 'task-affinity'));
    return true;
  }
  const waitEndsMs = task.particulars.hold?.timer.atMs ?? pool.nowMs + queue.session.options.taskAffinityWaitMs;
  if (waitEndsMs <= pool.nowMs) return false;
  holdFor(pool, task, engine);
  return true;
}

/** Lets tasks that wait for an engine compete for it again: by default, as many of each queue as it has free slots. */
export function wakeAwaiting(pool: Pool, engine: Engine, count = engine.freeSlots): void {
  for (const queue of engine.awaitedBy ?? []) {
    const line = queue.awaiting.get(engine);
    const woken = new Set<Task>();
    while (line && !line.isEmpty() && woken.size < count) {
      const task = line.shift();
      if (
        task?.state === 'held' &&
        task.particulars.hold?.kind === 'affinity' &&
        task.particulars.hold.engine === engine
      )
        woken.add(task);
    }
    for (const task of [...woken].reverse()) requeue(pool, task);
    if (line?.isEmpty() === false) continue;
    queue.awaiting.delete(engine);
    engine.awaitedBy?.delete(queue);
  }
}
