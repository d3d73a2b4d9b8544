/** What running tasks say. Only an attempt that the scheduler still knows is heard, so a stale one changes nothing. */
import { type AttemptEnd, type Checkpoint, type Note, Outcome, type Reply, type Report } from '@gridloom/proto';
import type { EngineView, PlanView, Scheduler, SessionView, TaskView } from '@gridloom/scheduling';
import * as store from '@gridloom/store';
import type { SessionCache } from '../sessions/session-cache.ts';
import { type Addition, SubtaskWriter } from './subtasks.ts';

const STALE = 'this attempt has been replaced';

/** Of redundant attempts, the one that is further on wins; and where that is not known, the later one. */
function supersedes(fresh: Checkpoint, saved: Checkpoint | undefined): boolean {
  if (!saved || saved.attempt === fresh.attempt) return true;
  return ((fresh.progress ?? NaN) - (saved.progress ?? NaN) || fresh.attempt - saved.attempt) > 0;
}

export class AttemptUpdates {
  private readonly records = new Map<string, store.NoteRecord>();
  private replies: [EngineView, Reply][] = [];
  private readonly additions: (Addition & { engine: EngineView; call: number })[] = [];
  private readonly doubtful = new Set<SessionView>();
  private readonly writer: SubtaskWriter;

  constructor(
    private readonly db: store.Database,
    private readonly lease: store.Lease,
    private readonly scheduler: Scheduler,
    private readonly cache: SessionCache,
  ) {
    this.writer = new SubtaskWriter(db, lease, cache);
  }

  take(engine: EngineView, sessionId: string, note: Note): void {
    const { index, call, progress, posted, subtasks, settingUp } = note;
    const attempt = this.scheduler.findAttempt(this.scheduler.sessions().get(sessionId), engine, index, note.attempt);
    if (attempt?.task.state !== 'placed') return this.reply(engine, call, { error: STALE });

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
    if (subtasks) this.additions.push({ task: attempt.task, engine, call, subtasks });
    else this.reply(engine, call);
  }

  /**
   * Call before the reports are applied. It stores the subtasks that came with results, since a session or a barrier
   * may be done once their parents are. An end whose subtasks or hand-over are refused is made a failure.
   */
  async admitEnds(reports: [EngineView, Report][]): Promise<void> {
    const { scheduler, cache, writer } = this;
    const ends: { end: AttemptEnd; task: TaskView; additions: Addition[] }[] = [];
    for (const [engine, { sessions }] of reports) {
      for (const { sessionId, ends: reported } of sessions) {
        for (const end of reported) {
          if ((end.subtasks.length === 0 && end.handedTo === undefined) || end.outcome !== Outcome.SUCCEEDED) continue;
          const task = scheduler.findAttempt(scheduler.sessions().get(sessionId), engine, end.index, end.attempt)?.task;
          if (task?.state !== 'placed') continue;
          ends.push({ end, task, additions: end.subtasks.map((subtasks) => ({ task, subtasks })) });
          if ((end.handedTo ?? 0) >= task.queue.session.total) cache.markStale(task.queue.session.key);
        }
      }
    }
    if (ends.length === 0) return;
    await writer.add(ends.flatMap(({ additions }) => additions));
    await cache.refresh();

    for (const { end, task, additions } of ends) {
      let error: string | undefined;
      for (const { answer } of additions) if (answer && 'error' in answer) error ??= answer.error;
      if (end.handedTo !== undefined) error ??= await this.objectionToHandover(task, end.handedTo);
      if (error !== undefined) Object.assign(end, { outcome: Outcome.FAILED, error, value: undefined });
    }
  }

  /** A result that a task refers to has been taken back since its gate opened. */
  noteMissingResult(session: SessionView): void {
    this.doubtful.add(session);
  }

  /** Stores what the reports have asked for. Call it before the sessions are refreshed. */
  async write(): Promise<void> {
    const calls = this.additions.splice(0);
    await this.writer.add(calls.filter(({ task }) => task.state === 'placed'));
    for (const { engine, call, answer = { error: STALE } } of calls) this.reply(engine, call, answer);
    for (const session of this.doubtful) {
      await store.doubtReferences(this.db, this.lease, session.key);
      this.cache.of(session).rereadGates();
      this.cache.markStale(session.key);
    }
    this.doubtful.clear();
  }

  /** For the commit of this plan. */
  rowsFor({ results, endedAttempts }: PlanView): store.NoteRecord[] {
    const spend = ({ queue, index }: TaskView, handedTo: number | undefined): void =>
      void Object.assign(this.recordOf(queue.session.key, index), { spent: true, handedTo });
    for (const { attempt, outcome } of endedAttempts)
      if (outcome === 'succeeded') spend(attempt.task, attempt.task.particulars.handedTo);
    for (const { task, state, report, inherited } of results) {
      if (task.particulars.handedTo !== undefined && inherited === undefined) spend(task, undefined);
      if (state !== 'succeeded' || !report) continue;
      const { noted, checkpoint } = this.cache.cursorOf(task.queue).task(task.index);
      if (noted || checkpoint) spend(task, undefined);
    }
    const records = [...this.records.values()];
    this.records.clear();
    return records;
  }

  /** To be sent once that commit is durable. */
  takeReplies(): [EngineView, Reply][] {
    return this.replies.splice(0);
  }

  private async objectionToHandover({ queue: { session } }: TaskView, target: number): Promise<string | undefined> {
    // The total of a session whose results are being taken back is not kept up.
    const exists = target < session.total || (session.frozen && (await store.hasTask(this.db, session.key, target)));
    return exists ? this.writer.objectionToReferences() : `its result refers to task ${target}, and there is none`;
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
