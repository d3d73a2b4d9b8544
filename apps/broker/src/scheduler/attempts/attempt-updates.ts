/** What running tasks say. Only an attempt that the scheduler still knows is heard, so a stale one changes nothing. */
import type { Checkpoint, Note, Reply, Subtasks } from '@gridloom/proto';
import type { AttemptView, EngineView, PlanView, Scheduler } from '@gridloom/scheduling';
import type * as store from '@gridloom/store';
import type { SessionCache } from '../sessions/session-cache.ts';
import { addSubtasks } from './subtasks.ts';

const STALE = 'this attempt has been replaced';

/** Of redundant attempts, the one that is further on wins; and where that is not known, the later one. */
function supersedes(fresh: Checkpoint, saved: Checkpoint | undefined): boolean {
  if (!saved || saved.attempt === fresh.attempt) return true;
  return ((fresh.progress ?? NaN) - (saved.progress ?? NaN) || fresh.attempt - saved.attempt) > 0;
}

export class AttemptUpdates {
  private readonly records = new Map<string, store.NoteRecord>();
  private replies: [EngineView, Reply][] = [];
  private additions: { attempt: AttemptView; call: number; subtasks: Subtasks }[] = [];

  constructor(
    private readonly db: store.Database,
    private readonly lease: store.Lease,
    private readonly scheduler: Scheduler,
    private readonly cache: SessionCache,
  ) {}

  take(engine: EngineView, sessionId: string, note: Note): void {
    const { index, call, progress, posted, subtasks, settingUp } = note;
    const attempt = this.scheduler.findAttempt(this.scheduler.sessions().get(sessionId), engine, index, note.attempt);
    if (!attempt || attempt.task.state === 'ended') return this.reply(engine, call, { error: STALE });

    if (settingUp !== undefined) this.scheduler.apply({ kind: 'attempt-setting-up', attempt, settingUp });
    if (progress === undefined && !posted && !note.checkpoint && !subtasks) return this.reply(engine, call);

    const record = this.recordOf(attempt.task.queue.session.key, index);
    if (progress !== undefined && Number.isFinite(progress)) record.progress = Math.max(progress, record.progress ?? 0);
    record.posted = posted ?? record.posted;
    const loaded = this.cache.cursorOf(attempt.task.queue).task(index);
    loaded.noted = true;
    if (note.checkpoint) {
      const checkpoint = { ...note.checkpoint, attempt: attempt.number };
      const further = (checkpoint.progress ?? 0) > (loaded.checkpoint?.progress ?? 0);
      if (supersedes(checkpoint, loaded.checkpoint)) loaded.checkpoint = record.checkpoint = checkpoint;
      this.scheduler.apply({ kind: 'attempt-checkpointed', attempt, further });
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
        await addSubtasks(this.db, this.lease, this.cache.cursorOf(task.queue), task.index, subtasks),
      );
      this.cache.markStale(task.queue.session.key);
    }
  }

  /** For the commit of this plan. */
  rowsFor({ results }: PlanView): store.NoteRecord[] {
    for (const { task, state, report } of results) {
      if (state !== 'succeeded' || !report) continue;
      const { noted, checkpoint } = this.cache.cursorOf(task.queue).task(task.index);
      if (noted || checkpoint) this.recordOf(task.queue.session.key, task.index).spent = true;
    }
    const records = [...this.records.values()];
    this.records.clear();
    return records;
  }

  /** To be sent once that commit is durable. */
  takeReplies(): [EngineView, Reply][] {
    return this.replies.splice(0);
  }

  private recordOf(sessionKey: number, index: number): store.NoteRecord {
    const key = `${sessionKey} ${index}`;
    const record = this.records.get(key) ?? { sessionKey, index };
    this.records.set(key, record);
    return record;
  }

  private reply(engine: EngineView, call: number, { error = '', firstIndex = 0 }: Partial<Reply> = {}): void {
    if (call !== 0) this.replies.push([engine, { call, error, firstIndex }]);
  }
}
