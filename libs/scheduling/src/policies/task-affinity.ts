/** Tasks with one tag prefer the engine that last ran that tag, and wait a while for it outside their queue. */
import Denque from 'denque';
import { placementOn } from '../placement/choice.ts';
import { admits, roomRefusal } from '../placement/refusal.ts';
import { startSlot } from '../placement/slots.ts';
import { requeue, shuns } from '../sessions/retries.ts';
import type { Engine, Policy, Pool, Session, Task, TaskQueue } from '../state/index.ts';
import { queueChanged } from '../state/index.ts';

/** A session remembers this many tags; the longest unused is forgotten first. */
const MAX_TAGS = 100_000;

export function taskAffinity(pool: Pool): Policy & { remember: (session: Session, tag: string, name: string) => void } {
  /** By tag: the name of the engine that ran it last. */
  const tags = new WeakMap<Session, Map<string, string>>();
  /** Held tasks, by the engine that they wait for and by their queue. */
  const lines = new Map<Engine, Map<TaskQueue, Denque<Task>>>();

  function remember(session: Session, tag: string, name: string): void {
    const engines = tags.get(session) ?? new Map<string, string>();
    engines.delete(tag);
    tags.set(session, engines.set(tag, name));
    if (engines.size > MAX_TAGS) engines.delete(engines.keys().next().value as string);
  }

  function holdFor(task: Task, engine: Engine, untilMs: number): void {
    const {
      queue,
      particulars: { hold },
    } = task;
    const timer = hold?.timer ?? pool.timers.at(untilMs, () => task.state === 'held' && requeue(pool, task));
    const byQueue = lines.get(engine) ?? new Map<TaskQueue, Denque<Task>>();
    const line = byQueue.get(queue) ?? new Denque<Task>();
    // A task that was woken and lost its turn is still first in line.
    if (hold) line.unshift(task);
    else line.push(task);
    lines.set(engine, byQueue.set(queue, line));
    task.edit().hold = { kind: 'affinity', timer, engine };
    queue.remove(task, 'held');
    queue.held++;
    queueChanged(pool, queue);
  }

  /** Lets so many of each queue's tasks that wait for an engine compete for it again. */
  function wake(engine: Engine, count: number): void {
    const byQueue = lines.get(engine);
    for (const [queue, line] of byQueue ?? []) {
      const woken = new Set<Task>();
      while (!line.isEmpty() && woken.size < count) {
        const task = line.shift() as Task;
        const { hold } = task.particulars;
        if (task.state === 'held' && hold?.kind === 'affinity' && hold.engine === engine) woken.add(task);
      }
      for (const task of [...woken].reverse()) requeue(pool, task);
      if (line.isEmpty()) byQueue?.delete(queue);
    }
    if (byQueue?.size === 0) lines.delete(engine);
  }

  return {
    place(queue) {
      const task = queue.peek();
      const name = task?.particulars.tag === undefined ? undefined : tags.get(queue.session)?.get(task.particulars.tag);
      const engine = name === undefined ? undefined : pool.fleet.engines.get(name);
      if (!task || !engine || task.particulars.failedOn?.has(engine.name) || shuns(task, engine)) return false;
      // After a failover every engine is away for a moment.
      const away = !engine.connected && !engine.draining;
      if (!away && !admits(pool, queue, engine)) {
        if (!lines.get(engine)?.has(queue)) return false;
        // The others that wait for it would wait in vain. They come back behind this one.
        queue.remove(task, 'held');
        queue.held++;
        wake(engine, Infinity);
        requeue(pool, task);
      } else if (!away && !roomRefusal(pool, queue, engine))
        startSlot(pool, task, engine, placementOn(pool, queue, engine, 'task-affinity'));
      else {
        const untilMs = task.particulars.hold?.timer.atMs ?? pool.nowMs + queue.session.options.taskAffinityWaitMs;
        if (untilMs <= pool.nowMs) return false;
        holdFor(task, engine, untilMs);
      }
      return true;
    },
    attemptStarted({ task: { particulars, queue }, slot }) {
      if (particulars.tag !== undefined) remember(queue.session, particulars.tag, slot.engine.name);
    },
    roomFreed: (engine) => lines.size > 0 && wake(engine, engine.freeSlots),
    engineRemoved: (engine) => wake(engine, Infinity),
    sessionRemoved(session) {
      if (tags.has(session))
        for (const byQueue of lines.values()) for (const queue of session.allQueues) byQueue.delete(queue);
    },
    remember,
  };
}
