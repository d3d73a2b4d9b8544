import { idleOptionsWarning, sessionSpecFrom, shapeFrom } from '@gridloom/admission';
import { Runtime } from '@gridloom/proto';
import type { QueueView, Scheduler, SessionView } from '@gridloom/scheduling';
import type { SessionFactsRow, SessionRecord, StoredShape, WaitRow } from '@gridloom/store';
import { QueueCursor } from './queue-cursor.ts';

const MAX_ARRIVALS = 1024;

/** What the broker keeps of a session beside the scheduling library's state, which never looks inside a task. */
export class CachedSession {
  readonly session: SessionView;
  readonly cursors = new Map<number, QueueCursor>();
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
  /** True while Postgres may have tasks that have handed their answers over, and that the scheduler does not know. */
  handoversUnread: boolean;
  /** True once its end is committed. After that it may be deleted, so nothing more is written for it. */
  closedOut = false;
  /** When this scheduler learnt of the tasks below each index, for as long as some of them are open. */
  private arrivals: { endIndex: number; atMs: number }[] = [];

  constructor(
    readonly scheduler: Scheduler,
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
    this.engines = engines;
    this.handoversUnread = historyEnd > 0;
    this.flowStart = record.firstOpenIndex;
    const history = { ...record, statistics, usedMs, wasPaused };
    scheduler.apply({ kind: 'session-added', spec: sessionSpecFrom(record), history });
    this.session = scheduler.sessions().get(record.id) as SessionView;
    this.runtimeBytes = Runtime.encode(record.runtime).finish().length;
    this.lastSequence = record.lastSequence;
    this.idleOptions = idleOptionsWarning(record.spec.options, record.runtime.environment !== '');
    if (this.idleOptions !== undefined) scheduler.apply({ kind: 'session-touched', session: this.session });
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
    this.handoversUnread = true;
    for (const cursor of this.cursors.values()) cursor.rewind(index);
    this.rereadGates();
  }

  /** The next refresh makes the flow anew. */
  rereadGates(): void {
    this.historyEnd = this.session.total;
    [this.gates, this.flowEnd] = [0, undefined];
  }

  update(facts: SessionFactsRow): void {
    this.facts = facts;
    if (facts.total > this.session.total) this.noteArrival(facts.total);
    this.scheduler.apply({ kind: 'session-updated', session: this.session, facts });
  }

  setFrozen(frozen: boolean): void {
    this.scheduler.apply({ kind: 'session-frozen', session: this.session, frozen });
  }

  private noteArrival(total: number): void {
    const { firstOpenIndex } = this;
    if ((this.arrivals[0]?.endIndex ?? Infinity) <= firstOpenIndex)
      this.arrivals = this.arrivals.filter(({ endIndex }) => endIndex > firstOpenIndex);
    // Dropping every other one makes the times coarser, and keeps their number bounded.
    if (this.arrivals.length >= MAX_ARRIVALS) this.arrivals = this.arrivals.filter((_, at) => at % 2 === 1);
    this.arrivals.push({ endIndex: total, atMs: this.scheduler.nowMs() });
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
  addShape({ id, command, needs, ahead, cleanup }: StoredShape): QueueCursor {
    this.scheduler.apply({
      kind: 'queue-added',
      session: this.session,
      shape: shapeFrom(command, needs, ahead, cleanup),
    });
    const queue = this.session.allQueues.at(-1) as QueueView;
    const cursor = new QueueCursor(this, id, queue, Math.max(this.session.total, this.record.firstOpenIndex));
    this.cursors.set(id, cursor);
    return cursor;
  }
}
