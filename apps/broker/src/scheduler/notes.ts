/** What running tasks say. Only an attempt that the scheduler still knows is heard, so a stale one changes nothing. */
import type { Checkpoint, Note, Reply, Subtasks } from '@gridloom/proto';
import { type Attempt, type Engine, findAttempt, noteCheckpoint, type Plan, type Pool } from '@gridloom/scheduling';
import type * as store from '@gridloom/store';
import type { Books } from './books.ts';
import { addSubtasks } from './subtasks.ts';

const STALE = 'this attempt has been replaced';

/** Of redundant attempts, the one that is further on wins; and where that is not known, the later one. */
function supersedes(fresh: Checkpoint, saved: Checkpoint | undefined): boolean {
  if (!saved || saved.attempt === fresh.attempt) return true;
  return ((fresh.progress ?? NaN) - (saved.progress ?? NaN) || fresh.attempt - saved.attempt) > 0;
}

export class Notes {
  private readonly records = new Map<string, store.NoteRecord>();
  private replies: [Engine, Reply][] = [];
  private additions: { attempt: Attempt; call: number; subtasks: Subtasks }[] = [];

  constructor(
    private readonly db: store.Database,
    private readonly lease: store.Lease,
    private readonly pool: Pool,
    private readonly books: Books,
  ) {}

  take(engine: Engine, sessionId: string, note: Note): void {
    const { index, call, progress, posted, subtasks } = note;
    const attempt = findAttempt(this.pool.sessions.get(sessionId), engine, index, note.attempt);
    if (!attempt || attempt.task.state === 'ended') return this.reply(engine, call, { error: STALE });

    if (note.settingUp !== undefined) attempt.slot.settingUp = note.settingUp ? attempt : undefined;
    if (progress === undefined && !posted && !note.checkpoint && !subtasks) return this.reply(engine, call);

    const record = this.recordOf(attempt.task.queue.session.key, index);
    if (progress !== undefined && Number.isFinite(progress)) record.progress = Math.max(progress, record.progress ?? 0);
    record.posted = posted ?? record.posted;
    const loaded = this.books.cursorOf(attempt.task.queue).task(index);
    loaded.noted = true;
    if (note.checkpoint) {
      const checkpoint = { ...note.checkpoint, attempt: attempt.number };
      // A task that gets further between losses is not what kills its engines.
      if ((checkpoint.progress ?? 0) > (loaded.checkpoint?.progress ?? 0)) attempt.task.edit().losses = 0;
      if (supersedes(checkpoint, loaded.checkpoint)) loaded.checkpoint = record.checkpoint = checkpoint;
      noteCheckpoint(this.pool, attempt);
    }
    if (subtasks) this.additions.push({ attempt, call, subtasks });
    else this.reply(engine, call);
  }

  /** Call before the sessions are refreshed. */
  async addSubtasks(): Promise<void> {
    for (const { attempt, call, subtasks } of this.additions.splice(0)) {
      const { task, slot } = attempt;
      if (task.state === 'ended') {
        this.reply(slot.engine, call, { error: STALE });
        continue;
      }
      this.reply(
        slot.engine,
        call,
        await addSubtasks(this.db, this.lease, this.books.cursorOf(task.queue), task.index, subtasks),
      );
      this.books.markStale(task.queue.session.key);
    }
  }

  /** For the commit of this plan. */
  recordsFor({ results }: Plan): store.NoteRecord[] {
    for (const { task, state, report } of results) {
      if (state !== 'succeeded' || !report) continue;
      const { noted, checkpoint } = this.books.cursorOf(task.queue).task(task.index);
      if (noted || checkpoint) this.recordOf(task.queue.session.key, task.index).spent = true;
    }
    const records = [...this.records.values()];
    this.records.clear();
    return records;
  }

  /** To be sent once that commit is durable. */
  takeReplies(): [Engine, Reply][] {
    return this.replies.splice(0);
  }

  private recordOf(sessionKey: number, index: number): store.NoteRecord {
    const key = `${sessionKey} ${index}`;
    const record = this.records.get(key) ?? { sessionKey, index };
    this.records.set(key, record);
    return record;
  }

  private reply(engine: Engine, call: number, { error = '', firstIndex = 0 }: Partial<Reply> = {}): void {
    if (call !== 0) this.replies.push([engine, { call, error, firstIndex }]);
  }
}
