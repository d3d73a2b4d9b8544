/** What people ask of a session's tasks. Each says whether it is done, or needs another round. */
import type { TaskSelector } from '@gridloom/proto';
import * as scheduling from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { Book } from './book.ts';

/** Ending more tasks than this takes several rounds. */
const END_TASKS = 2000;

export class TaskRequests {
  constructor(
    private readonly db: store.Database,
    private readonly pool: scheduling.Pool,
  ) {}

  openTasks({ session }: Book, selector: store.TaskPick): Promise<{ index: number; shape: number }[]> {
    return store.selectOpenTasks(this.db, session.key, selector, { endIndex: session.total, limit: END_TASKS });
  }

  async end(book: Book, selector: store.TaskPick, state: 'cancelled' | 'skipped'): Promise<boolean> {
    const found = await this.openTasks(book, selector);
    for (const { index, shape } of found) {
      const cursor = book.cursors.get(shape);
      let task = book.session.tasks.get(index);
      if (!task && cursor && !cursor.knows(index)) {
        cursor.early.set(index, { index, shape, bytes: 0 });
        task = scheduling.createTask(cursor.queue, { index, bytes: 0 });
        book.historyEnd = Math.max(book.historyEnd, index + 1);
      }
      if (task) scheduling.endByHand(this.pool, task, state);
    }
    return found.length < END_TASKS;
  }

  async migrate({ session }: Book, selector: TaskSelector | undefined): Promise<number> {
    let running = session.slots.flatMap(({ first }) => (first?.task.state === 'placed' ? [first] : []));
    if (selector) {
      const among = running.map(({ task }) => task.index);
      const picked = new Set(await store.findTasks(this.db, session.key, selector, among.length, among));
      running = running.filter(({ task }) => picked.has(task.index));
    }
    for (const attempt of running) scheduling.migrate(this.pool, attempt);
    return running.length;
  }
}
