/** What people ask of a session's tasks. Each says whether it is done, or needs another round. */
import type { TaskSelector } from '@gridloom/proto';
import type { Scheduler } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { CachedSession } from '../sessions/cached-session.ts';

/** Ending more tasks than this takes several rounds. */
const END_TASKS = 2000;

export interface StoredTask {
  index: number;
  shape: number;
}

export class TaskRequests {
  constructor(
    private readonly db: store.Database,
    private readonly scheduler: Scheduler,
  ) {}

  openTasks({ session }: CachedSession, selector: store.TaskPick): Promise<StoredTask[]> {
    return store.selectOpenTasks(this.db, session.key, selector, { endIndex: session.total, limit: END_TASKS });
  }

  async end(cached: CachedSession, selector: store.TaskPick, state: 'cancelled' | 'skipped'): Promise<boolean> {
    const found = await this.openTasks(cached, selector);
    for (const task of found) this.endOne(cached, task, state);
    return found.length < END_TASKS;
  }

  /** For a task that has no committed result. */
  endOne(cached: CachedSession, { index, shape }: StoredTask, state: 'cancelled' | 'skipped'): void {
    const cursor = cached.cursors.get(shape);
    const isLoaded = cached.session.tasks.get(index) !== undefined;
    if (!cursor || (!isLoaded && cursor.knows(index))) return;
    if (!isLoaded) {
      cursor.early.set(index, { index, shape, bytes: 0 });
      cached.historyEnd = Math.max(cached.historyEnd, index + 1);
    }
    this.scheduler.apply({ kind: 'task-ended-by-hand', queue: cursor.queue, index, state });
  }

  async migrate({ session }: CachedSession, selector: TaskSelector | undefined): Promise<number> {
    let running = session.slots.flatMap(({ first }) => (first?.task.state === 'placed' ? [first] : []));
    if (selector) {
      const among = running.map(({ task }) => task.index);
      const picked = new Set(await store.findTasks(this.db, session.key, selector, among.length, among));
      running = running.filter(({ task }) => picked.has(task.index));
    }
    for (const attempt of running) this.scheduler.apply({ kind: 'attempt-migrated', attempt });
    return running.length;
  }
}
