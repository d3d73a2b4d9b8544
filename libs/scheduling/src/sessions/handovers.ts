/**
 * A task may hand its answer to another, and then ends as that one does.
 *
 * The scheduler holds no values, and the other task may have ended long ago. So it only says which answers are due, and
 * its caller reads those from the store. The price is one round between the two results.
 */
import { findHandoverCycles } from '../flow/handover-cycles.ts';
import { writeOff } from '../flow/leftovers.ts';
import { hasWork } from '../flow/standing.ts';
import type { EndState, Pool, Session, Task, TaskQueue } from '../state/index.ts';
import { Handovers, queueChanged, sessionChanged } from '../state/index.ts';
import { endTask, isGivenUp } from './endings.ts';

export interface Answer {
  state: EndState;
  error: string;
  /** The caller's own, such as the value. It comes back with the plan. */
  detail: unknown;
}

/** For a task that is in no queue. Redundant attempts of it are stopped. */
export function handOver(pool: Pool, task: Task, target: number): void {
  const { queue } = task;
  const { session } = queue;
  if (task.state === 'held') queue.held--;
  if (queue.wantsCopies && queue.copies.delete(task)) queueChanged(pool, queue);
  task.state = 'handed-over';
  task.edit().handedTo = target;
  writeOff(pool, task, 'superseded');

  const handovers = (session.handovers ??= new Handovers());
  handovers.add(task, target);
  const isOpen = session.flow
    ? !session.flow.ended.has(target)
    : (session.tasks.get(target)?.state ?? 'ended') !== 'ended';
  if (!isOpen) handovers.due.add(target);
  sessionChanged(pool, session);
}

/** For a new scheduler, or after a retry. An engine may still hold a redundant attempt of the task. */
export function restoreHandover(
  pool: Pool,
  queue: TaskQueue,
  index: number,
  target: number,
  lastAttempt: number,
): void {
  const { tasks, abandoned } = queue.session;
  const task = tasks.get(index) ?? queue.createTask({ index, bytes: 0 });
  if (task.state === 'ended' || task.state === 'handed-over') return;
  task.lastAttempt = Math.max(task.lastAttempt, lastAttempt);
  handOver(pool, task, target);
  if (abandoned && isGivenUp(queue)) endTask(pool, task, abandoned.state, abandoned.error);
}

/** Says how a task that was due has ended, if it has. Up to `most` of those that wait for it end the same way. */
export function passOn(pool: Pool, session: Session, target: number, answer: Answer | undefined, most: number): void {
  const { handovers } = session;
  sessionChanged(pool, session);
  if (!answer) return void handovers?.due.delete(target);
  let room = most;
  for (const task of handovers?.waiting.get(target) ?? []) {
    if (room-- === 0) return;
    const { results } = pool.plan;
    const place = results.length;
    endTask(pool, task, answer.state, answer.error);
    Object.assign(results[place] as object, { inherited: answer.detail });
  }
}

/** A search costs as much as the session has waiting, so it is made only when nothing of the session can run. */
export function failHandoverCycles(pool: Pool, session: Session, handovers: Handovers): void {
  const progress = handovers.made + session.total + session.endedTasks;
  if (handovers.waiting.size === 0 || handovers.due.size > 0 || handovers.searchedAt === progress) return;
  if (session.slots.length > 0 || session.allQueues.some(hasWork)) return;
  handovers.searchedAt = progress;
  for (const cycle of findHandoverCycles(session, handovers)) {
    const names = cycle.map((index) => `task ${index}`);
    if (names.length > 12) names.splice(6, names.length - 11, '...');
    const task = session.tasks.get(cycle[0] as number);
    if (task?.state === 'handed-over')
      endTask(
        pool,
        task,
        'failed',
        `it handed its answer to a task that waits for it, which is a cycle: ${names.join(' -> ')}`,
      );
  }
}
