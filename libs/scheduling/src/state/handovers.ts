import type { Task } from './task.ts';

/** A session's tasks that have handed their answers to others, and wait for those to end. */
export class Handovers {
  /** By the index of the task that is to answer. */
  readonly waiting = new Map<number, Set<Task>>();
  /** Those of the indexes whose tasks may have ended. The caller looks them up once the plan is committed. */
  readonly due = new Set<number>();
  /** How many there have been, and how far the session had come when they were last searched for cycles. */
  made = 0;
  searchedAt = 0;

  add(task: Task, target: number): void {
    this.waiting.set(target, (this.waiting.get(target) ?? new Set()).add(task));
    this.made++;
  }

  remove(task: Task): void {
    const target = task.particulars.handedTo as number;
    const tasks = this.waiting.get(target);
    if (tasks?.delete(task) && tasks.size === 0 && this.waiting.delete(target)) this.due.delete(target);
  }
}
