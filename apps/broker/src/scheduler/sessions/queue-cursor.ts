import type { QueueView } from '@gridloom/scheduling';
import type { LoadedTask, OpenHandover } from '@gridloom/store';
import type { CachedSession } from './cached-session.ts';

/** How far one shape's tasks have been read, and the contents of those that are loaded. */
export class QueueCursor {
  /** In the order of their indexes. */
  private readonly loaded = new Map<number, LoadedTask>();
  /** Loaded out of turn: their gates have opened, or an engine held them when this scheduler started. */
  readonly early = new Map<number, LoadedTask>();
  /** The shape of its tasks' subtasks that refer to results, once there has been one. */
  referringShape: number | undefined;

  constructor(
    readonly cached: CachedSession,
    readonly shape: number,
    readonly queue: QueueView,
    public nextIndex: number,
  ) {}

  get firstOpenIndex(): number {
    const [first = this.nextIndex] = this.loaded.keys();
    return first;
  }

  /** For a task with no committed result: whether it is loaded, or has ended without being. */
  knows(index: number): boolean {
    return this.loaded.has(index) || this.early.has(index) || this.cached.session.flow?.ended.has(index) === true;
  }

  task(index: number): LoadedTask {
    const task = this.loaded.get(index) ?? this.early.get(index);
    if (!task) throw new Error(`task ${index} of session ${this.cached.record.id} is not loaded`);
    return task;
  }

  /** Call when a task's result is committed, and no sooner: until then a read could bring it back. */
  forget(index: number): void {
    if (!this.loaded.delete(index)) this.early.delete(index);
  }

  advance(tasks: LoadedTask[], nextIndex: number): void {
    const { early, loaded } = this;
    for (const task of tasks) loaded.set(task.index, (early.size > 0 && early.get(task.index)) || task);
    const fresh = early.size === 0 ? tasks : tasks.filter(({ index }) => !early.delete(index));
    this.nextIndex = nextIndex;
    this.load(fresh);
  }

  release(tasks: LoadedTask[]): void {
    const fresh = tasks.filter(({ index }) => !this.knows(index));
    for (const task of fresh) this.early.set(task.index, task);
    this.load(fresh, this.queue.hasBacklog);
  }

  load(tasks: LoadedTask[], hasBacklog = this.nextIndex < this.cached.loadableEnd): void {
    if (tasks.length > 0 || hasBacklog !== this.queue.hasBacklog)
      this.cached.scheduler.apply({ kind: 'tasks-loaded', queue: this.queue, tasks, hasBacklog });
  }

  restoreHandover({ index, handedTo, lastAttempt }: OpenHandover): void {
    const { session, scheduler } = this.cached;
    // It has ended in this round.
    if (this.knows(index) && !session.tasks.get(index)) return;
    if (!this.knows(index)) this.early.set(index, { index, shape: this.shape, bytes: 0 });
    scheduler.apply({ kind: 'handover-restored', queue: this.queue, index, handedTo, lastAttempt });
  }

  /** Reads again from an index. What is loaded from there on is kept, and not queued twice. */
  rewind(index: number): void {
    this.nextIndex = Math.min(this.nextIndex, index);
    for (const task of this.loaded.values())
      if (task.index >= index && this.loaded.delete(task.index)) this.early.set(task.index, task);
  }
}
