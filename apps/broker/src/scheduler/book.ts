import { idleOptionsWarning, sessionSpecFrom, shapeFrom } from '@gridloom/admission';
import { Runtime } from '@gridloom/proto';
import {
  addQueue,
  addSession,
  addTasks,
  type Pool,
  restoreListing,
  type Session,
  type TaskQueue,
} from '@gridloom/scheduling';
import type { LoadedTask, SessionFactsRow, SessionRecord, StoredShape, WaitRow } from '@gridloom/store';

const MAX_ARRIVALS = 1024;

/** How far one shape's tasks have been read, and the contents of those that are loaded. */
export class Cursor {
  /** In the order of their indexes. */
  private readonly loaded = new Map<number, LoadedTask>();
  /** Loaded out of turn: their gates have opened, or an engine held them when this scheduler started. */
  readonly early = new Map<number, LoadedTask>();

  constructor(
    readonly book: Book,
    readonly shape: number,
    readonly queue: TaskQueue,
    public nextIndex: number,
  ) {}

  get firstOpenIndex(): number {
    const [first = this.nextIndex] = this.loaded.keys();
    return first;
  }

  /** For a task with no committed result: whether it is loaded, or has ended without being. */
  knows(index: number): boolean {
    return this.loaded.has(index) || this.early.has(index) || this.book.session.flow?.ended.has(index) === true;
  }

  task(index: number): LoadedTask {
    const task = this.loaded.get(index) ?? this.early.get(index);
    if (!task) throw new Error(`task ${index} of session ${this.book.record.id} is not loaded`);
    return task;
  }

  /** Call when a task's result is committed, and no sooner: until then a read could bring it back. */
  forget(index: number): void {
    if (!this.loaded.delete(index)) this.early.delete(index);
  }

  advance(pool: Pool, tasks: LoadedTask[], nextIndex: number): void {
    const { early, loaded } = this;
    for (const task of tasks) loaded.set(task.index, (early.size > 0 && early.get(task.index)) || task);
    const fresh = early.size === 0 ? tasks : tasks.filter(({ index }) => !early.delete(index));
    this.nextIndex = nextIndex;
    addTasks(pool, this.queue, fresh, nextIndex < this.book.loadableEnd);
  }

  release(pool: Pool, tasks: LoadedTask[]): void {
    const fresh = tasks.filter(({ index }) => !this.knows(index));
    for (const task of fresh) this.early.set(task.index, task);
    addTasks(pool, this.queue, fresh, this.queue.hasBacklog);
  }

  /** Reads again from an index. What is loaded from there on is kept, and not queued twice. */
  rewind(index: number): void {
    this.nextIndex = Math.min(this.nextIndex, index);
    for (const task of this.loaded.values())
      if (task.index >= index && this.loaded.delete(task.index)) this.early.set(task.index, task);
  }
}

/** What the broker keeps of a session beside the scheduling library's state, which never looks inside a task. */
export class Book {
  readonly session: Session;
  readonly cursors = new Map<number, Cursor>();
  readonly idleOptions: string | undefined;
  /** What each assignment carries. */
  readonly runtimeBytes: number;
  /** What clients had set when it was last read. */
  facts: SessionFactsRow | undefined;
  /** What it waits for outside itself, as last read. */
  unmetWaits: WaitRow[] = [];
  /** How many gates have been read, and the total that they were read up to. */
  gates = 0;
  flowEnd: number | undefined;
  /** Every task below this index had a committed result when the flow was last made. */
  flowStart: number;
  /** How many engines have had a task of it. */
  engines: number;
  lastSequence: number;
  /** True once its end is committed. After that it may be deleted, so nothing more is written for it. */
  closedOut = false;
  /** When this scheduler learnt of the tasks below each index, for as long as some of them are open. */
  private arrivals: { endIndex: number; atMs: number }[] = [];

  constructor(
    pool: Pool,
    readonly record: SessionRecord,
    /** Tasks from this index on have no attempts or results but those that are in memory. */
    public historyEnd: number,
  ) {
    const {
      usedMs = 0,
      engines = 0,
      wasPaused = false,
      ...statistics
    } = record.statistics ?? { count: 0, meanMs: 0, squares: 0 };
    const history = { counts: record.counts, statistics, usedMs, wasPaused, abandoned: record.abandoned };
    this.engines = engines;
    this.flowStart = record.firstOpenIndex;
    this.session = addSession(pool, sessionSpecFrom(record), history);
    for (const { engine, ...listing } of record.listings) restoreListing(pool, this.session, engine, listing);
    this.runtimeBytes = Runtime.encode(record.runtime).finish().length;
    this.lastSequence = record.lastSequence;
    this.idleOptions = idleOptionsWarning(record.spec.options, record.runtime.environment !== '');
    if (this.idleOptions !== undefined) pool.plan.changedSessions.add(this.session);
  }

  get firstOpenIndex(): number {
    if (this.session.flow) return this.flowEnd === undefined ? this.flowStart : this.session.flow.ended.firstGap;
    let first = this.session.total;
    for (const cursor of this.cursors.values()) first = Math.min(first, cursor.firstOpenIndex);
    return first;
  }

  /** No task from this index on may be loaded yet. */
  get loadableEnd(): number {
    return Math.min(this.session.total, this.session.flow?.frontier ?? Infinity);
  }

  /** Call when results from this index on have been taken back. */
  rewind(index: number): void {
    this.historyEnd = this.session.total;
    this.flowStart = Math.min(this.flowStart, index);
    for (const cursor of this.cursors.values()) cursor.rewind(index);
    this.rereadGates();
  }

  /** The next refresh makes the flow anew. */
  rereadGates(): void {
    this.historyEnd = this.session.total;
    [this.gates, this.flowEnd] = [0, undefined];
  }

  noteTotal(total: number, atMs: number): void {
    if (total <= this.session.total) return;
    const { firstOpenIndex } = this;
    if ((this.arrivals[0]?.endIndex ?? Infinity) <= firstOpenIndex)
      this.arrivals = this.arrivals.filter(({ endIndex }) => endIndex > firstOpenIndex);
    // Dropping every other one makes the times coarser, and keeps their number bounded.
    if (this.arrivals.length >= MAX_ARRIVALS) this.arrivals = this.arrivals.filter((_, at) => at % 2 === 1);
    this.arrivals.push({ endIndex: total, atMs });
  }

  arrivedMs(index: number): number | undefined {
    const { arrivals } = this;
    let [low, high] = [0, arrivals.length - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((arrivals[middle]?.endIndex ?? 0) > index) high = middle;
      else low = middle + 1;
    }
    return arrivals[low]?.atMs;
  }

  /** Call before the session's total grows: a shape that is new has no task below the old total. */
  addShape(pool: Pool, { id, command, needs, ahead, cleanup }: StoredShape): Cursor {
    const queue = addQueue(pool, this.session, shapeFrom(command, needs, ahead, cleanup));
    const cursor = new Cursor(this, id, queue, Math.max(this.session.total, this.record.firstOpenIndex));
    this.cursors.set(id, cursor);
    return cursor;
  }
}
