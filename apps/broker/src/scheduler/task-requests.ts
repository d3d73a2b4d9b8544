/** What people ask of a session's tasks. Each says whether it is done, or needs another round. */
import type { TaskSelector } from '@gridloom/proto';
import * as scheduling from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { Book } from './book.ts';
import type { Books } from './books.ts';

/** Ending more tasks than this takes several rounds. It is no fewer than are reopened at once, or a skip would let some run. */
const END_TASKS = store.REOPENED_AT_ONCE;

type Progress = 'all' | 'some' | 'later';

export class TaskRequests {
  constructor(
    private readonly db: store.Database,
    private readonly lease: store.Lease,
    private readonly pool: scheduling.Pool,
    private readonly books: Books,
  ) {}

  openTasks({ session }: Book, selector: TaskSelector): Promise<{ index: number; shape: number }[]> {
    return store.selectOpenTasks(this.db, session.key, selector, { endIndex: session.total, limit: END_TASKS });
  }

  async end(book: Book, selector: TaskSelector, state: 'cancelled' | 'skipped'): Promise<boolean> {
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

  async skip(sessionKey: number, tasks: TaskSelector): Promise<Progress> {
    const states = ['failed', 'cancelled'];
    const reopened = await this.reopen({ sessionKey, tasks, states, through: Number.MAX_SAFE_INTEGER, rerun: false });
    const book = this.books.find(sessionKey);
    if (reopened === 'later' || !book) return reopened;
    return (await this.end(book, tasks, 'skipped')) ? reopened : 'some';
  }

  async reopen(reopening: store.Reopening): Promise<Progress> {
    const { sessionKey } = reopening;
    const book = this.books.find(sessionKey);
    if (
      book
        ? !scheduling.mayReopen(book.session)
        : [...this.pool.sessions.values()].some(({ key }) => key === sessionKey)
    )
      return 'later';
    const reopened = await store.reopenTasks(this.db, this.lease, reopening);
    if (!reopened) return 'all';

    if (book) {
      scheduling.reopen(this.pool, book.session, reopened.counts);
      book.rewind(reopened.firstIndex);
    }
    this.books.markStale(sessionKey);
    await this.books.refresh();
    return reopened.more ? 'some' : 'all';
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
