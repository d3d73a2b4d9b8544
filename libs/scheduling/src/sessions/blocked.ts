/**
 * A task is loaded only once it may start. But a retry can take back a result that it needs, so a new flow looks at the
 * tasks that are loaded already, and sets aside those that must wait again. One that is running goes on, and is looked
 * at if it is to run once more.
 */
import type { Flow, Gate, Pool, Session, Task } from '../state/index.ts';
import { isBlocked, queueChanged, recall } from '../state/index.ts';
import { endTask } from './endings.ts';
import { requeue, setAside } from './retries.ts';

/** Call once for each flow, when its barriers have been looked at. */
export function blockLoaded(pool: Pool, session: Session, flow: Flow, gates: Gate[]): void {
  const loaded = [...session.tasks.values()].filter(({ state }) => state !== 'ended').sort((a, b) => a.index - b.index);
  let at = 0;
  for (const { index } of loaded) {
    for (let passed = gates[at]; passed && passed.first + passed.count <= index; passed = gates[at]) at++;
    const gate = (gates[at]?.first ?? Infinity) <= index ? gates[at] : undefined;
    if (gate) gate.holdsLoaded = true;
    flow.loadedEarly.set(index, gate);
  }
  flow.mayUnblock = true;

  const blocked = loaded.filter(isBlocked);
  if (blocked.length === 0) return;
  for (const task of blocked) {
    task.queue.copies.delete(task);
    if (task.queue.elsewhere.delete(task)) {
      pool.timers.cancel(task.particulars.hold?.timer);
      task.edit().hold = undefined;
      requeue(pool, task);
    }
    for (const { slot } of task.attempts) if (slot.first?.task !== task) recall(pool, slot);
  }
  for (const queue of session.allQueues) {
    for (const task of queue.takeOut(isBlocked)) setAside(pool, task);
    queueChanged(pool, queue);
  }
}

/** Returns the tasks that were set aside to their queues if they may start, and ends those that never will. */
export function unblock(pool: Pool, session: Session, flow: Flow): void {
  flow.mayUnblock = false;
  const freed: Task[] = [];
  for (const task of session.blocked) {
    const verdict = flow.loadedEarly.get(task.index)?.verdict;
    if (verdict) endTask(pool, task, verdict.state, verdict.error);
    else if (!isBlocked(task)) freed.push(task);
  }
  for (const task of freed.sort((a, b) => b.index - a.index)) if (session.blocked.delete(task)) requeue(pool, task);
}
