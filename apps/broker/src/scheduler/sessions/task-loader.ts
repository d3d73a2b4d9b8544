/** Keeps a window of each queue's tasks in memory. */
import type { Scheduler } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { CachedSession } from './cached-session.ts';
import type { QueueCursor } from './queue-cursor.ts';

/** One read brings at most this much, so that a new backlog does not hold up the round for others. */
const LOAD_TASKS = 16_384;
const LOAD_BYTES = 8 * 1024 * 1024;
const MIN_WINDOW_BYTES = 64 * 1024;
/** And it looks no further than this for them, however many tasks between have ended or are of other shapes. */
const SCAN_TASKS = 100_000;

export class TaskLoader {
  /** Cursors that may want more tasks. */
  private readonly low = new Set<QueueCursor>();

  constructor(
    private readonly db: store.Database,
    private readonly scheduler: Scheduler,
  ) {}

  get wantsMore(): boolean {
    return this.low.size > 0;
  }

  check(cached: CachedSession): void {
    for (const cursor of cached.cursors.values()) this.checkCursor(cursor);
  }

  /** Refills the windows that are low. Tasks whose gates have opened come first, as their indexes mostly do. */
  async load(): Promise<void> {
    const cursors: QueueCursor[] = [];
    for (const cursor of this.low) {
      if (cursors.length * MIN_WINDOW_BYTES >= LOAD_BYTES) break;
      this.low.delete(cursor);
      if (!cursor.cached.session.ended) cursors.push(cursor);
    }
    await this.loadReleased(cursors);
    await this.loadWindows(cursors);
    for (const cursor of cursors) this.checkCursor(cursor);
  }

  private async loadReleased(cursors: QueueCursor[]): Promise<void> {
    let room = LOAD_TASKS;
    const ranges = cursors.flatMap((cursor) =>
      this.scheduler
        .takeReleased(cursor.queue, Math.min(room, this.scheduler.wantedReleased(cursor.queue)))
        .map((range) => {
          room -= range.last - range.first + 1;
          return { ...range, cursor, sessionKey: cursor.cached.record.key, historyEnd: cursor.cached.historyEnd };
        }),
    );
    if (ranges.length === 0) return;

    const { tasks, reached } = await store.loadRanges(this.db, ranges, LOAD_BYTES);
    const byCursor = new Map(cursors.map((cursor) => [cursor, [] as store.LoadedTask[]]));
    ranges.forEach(({ cursor, first, last, place: standing }, place) => {
      for (const task of tasks[place] ?? []) byCursor.get(cursor)?.push(task);
      const unread = !reached || place < reached.place ? Infinity : place === reached.place ? reached.index + 1 : first;
      if (unread <= last)
        this.scheduler.apply({
          kind: 'release-returned',
          queue: cursor.queue,
          range: { first: unread, last, place: standing },
        });
    });
    for (const [cursor, loaded] of byCursor) if (loaded.length > 0) cursor.release(loaded);
  }

  private async loadWindows(candidates: QueueCursor[]): Promise<void> {
    const cursors: QueueCursor[] = [];
    const windows: store.TaskWindow[] = [];
    let room = LOAD_TASKS;
    for (const cursor of candidates) {
      const { shape, nextIndex: fromIndex, cached } = cursor;
      const endIndex = Math.min(cached.loadableEnd, fromIndex + SCAN_TASKS);
      const limit = Math.min(this.scheduler.wantedTasks(cursor.queue), endIndex - fromIndex);
      if (limit <= 0 || room <= 0) continue;
      room -= limit;
      cursors.push(cursor);
      windows.push({ sessionKey: cached.record.key, shape, fromIndex, endIndex, historyEnd: cached.historyEnd, limit });
    }
    if (cursors.length === 0) return;

    const bytesEach = Math.floor(LOAD_BYTES / cursors.length);
    const loaded = await store.loadWindows(this.db, windows, bytesEach);
    cursors.forEach((cursor, at) => {
      const tasks = loaded[at] ?? [];
      const { limit, endIndex } = windows[at] as store.TaskWindow;
      const last = tasks.at(-1);
      const cutShort = tasks.length === limit || tasks.reduce((sum, { bytes }) => sum + bytes, 0) >= bytesEach;
      cursor.advance(tasks, last && cutShort ? last.index + 1 : endIndex);
      // Whether anything can still run may rest on this read having found nothing.
      if (cursor.cached.session.flow) this.scheduler.apply({ kind: 'session-touched', session: cursor.cached.session });
    });
  }

  private checkCursor(cursor: QueueCursor): void {
    const { queue } = cursor;
    cursor.load([]);
    if ((queue.hasBacklog && this.scheduler.wantedTasks(queue) > 0) || this.scheduler.wantedReleased(queue) > 0)
      this.low.add(cursor);
  }
}
