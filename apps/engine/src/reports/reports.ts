import {
  type AttemptEnd,
  type AttemptRef,
  type EngineCommandRun,
  LIMITS,
  type LogChunk,
  type LogStream,
  Note,
  Outcome,
  payloadBytes,
  type Reply,
  Report,
  type SessionReport,
  type Subtasks,
} from '@gridloom/proto';
import { unlessAborted } from '../system/abort.ts';
import { monotonicMs, type Stopwatch } from '../system/clock.ts';
import type { HeldTask } from '../tasks/held-task.ts';
import { LogChunks } from './log-chunks.ts';
import { withoutReferences } from './old-scheduler.ts';
import { OutputWindow } from './output-window.ts';

/** Output alone waits this long for more, or for its task's end. */
const LOG_DELAY_MS = 250;
/** While a slot has work in hand, its results wait for others, for up to half of that work: each report costs a commit. */
const GATHER_MS = { least: 1, most: 100, mostWithManySlots: 30 };
/** So many fill a report soon, and on a loaded machine a longer wait leaves some of them idle. */
const MANY_SLOTS = 8;
/** A slot with less work in hand than this may run out before the answer to a report has brought more. */
const LOW_WORK_MS = 60;
const ITEM_BYTES = 48;
/** Progress and interim results are sent no more often than this. */
const NEWS_DELAY_MS = 250;

/** Output that comes after its attempt's end is numbered from here, beyond any of the attempt's own. */
const FIRST_LATE_CHUNK = 2 ** 30;

type News = Pick<Note, 'progress' | 'posted' | 'settingUp'>;

function subtasksBytes(batches: Subtasks[]): number {
  let bytes = 0;
  for (const { inputs, references } of batches) {
    for (const input of inputs) bytes += 12 + payloadBytes(input);
    for (const { indexes } of references) bytes += 5 * indexes.length;
  }
  return bytes;
}

/** All that the engine has to say, kept until the scheduler has committed it. */
export class Reports {
  /** Whether the scheduler that welcomed it last has the feature. */
  takesReferences = false;
  private readonly unacknowledged: Report[] = [];
  private open = Report.create();
  private openBytes = 0;
  private openHasNews = false;
  private readonly window = new OutputWindow();
  private readonly logs = new LogChunks((task, chunk) => this.addChunk(task, chunk));
  private lateChunks = 0;
  private readonly news = new Map<HeldTask, News>();
  private newsTimer: NodeJS.Timeout | undefined;
  private readonly callers = new Map<number, (reply: Reply) => void>();
  /** Whether tasks have come since the last acknowledgement, or with it. If not, haste will bring none either. */
  private broughtWork = true;
  private calls = 0;
  private number = 0;
  private flushSoon: NodeJS.Immediate | undefined;
  private gathering: NodeJS.Timeout | undefined;
  private flushLater: NodeJS.Timeout | undefined;
  private send: ((report: Report) => void) | undefined;
  private onSettled: (() => void) | undefined;
  private readonly counts = new Map<Outcome, number>();

  constructor(private readonly slots: number) {}

  get holdsResults(): boolean {
    return this.held().length > 0;
  }

  /** `aheadMs` is about how long its slot can go on with the tasks that it has. */
  end(task: HeldTask, end: AttemptEnd, aheadMs = 0): void {
    this.logs.seal(task);
    if (this.news.size > 0) this.sealNews(task);
    this.counts.set(end.outcome, (this.counts.get(end.outcome) ?? 0) + 1);
    this.sessionOf(task).ends.push(end);
    if (end.subtasks.length > 0) this.openBytes += subtasksBytes(end.subtasks);
    this.grow(ITEM_BYTES + payloadBytes(end.value) + 3 * (end.error.length + (end.thrown?.length ?? 0)));
    const waitMs = Math.min(aheadMs / 2, this.slots < MANY_SLOTS ? GATHER_MS.most : GATHER_MS.mostWithManySlots);
    const wantsWork = aheadMs < LOW_WORK_MS && this.broughtWork;
    if (wantsWork || waitMs < GATHER_MS.least || end.outcome !== Outcome.SUCCEEDED)
      this.flushSoon ??= setImmediate(() => this.flush());
    else this.gathering ??= setTimeout(() => this.flush(), waitMs);
  }

  /** For an attempt that ends and is not to be reported. */
  forget(task: HeldTask): void {
    this.news.delete(task);
  }

  /** Each replaces the one before, so during an outage they do not pile up. */
  tell(task: HeldTask, { progress, posted, settingUp }: Partial<News>): void {
    const earlier = this.news.get(task);
    this.news.set(task, {
      progress: progress ?? earlier?.progress,
      posted: posted ?? earlier?.posted,
      settingUp: settingUp ?? earlier?.settingUp,
    });
    this.sendNewsSoon();
  }

  /** Resolves with the scheduler's answer, however many connections that takes. */
  call(task: HeldTask, note: Partial<Note>, signal: AbortSignal): Promise<Reply> {
    signal.throwIfAborted();
    const call = ++this.calls;
    this.addNote(task, { ...note, call });
    this.flushSoon ??= setImmediate(() => this.flush());
    return unlessAborted(signal, new Promise<Reply>((resolve) => this.callers.set(call, resolve))).finally(() =>
      this.callers.delete(call),
    );
  }

  answer(reply: Reply): void {
    this.callers.get(reply.call)?.(reply);
  }

  log(task: HeldTask, stream: LogStream, data: Buffer): void {
    this.logs.write(task, stream, data);
    this.flushLater ??= setTimeout(() => {
      this.flushLater = undefined;
      this.logs.sealAll();
      this.flush();
    }, LOG_DELAY_MS);
  }

  /** Adds a little to the output of an attempt that has ended. */
  late(ref: AttemptRef, stream: LogStream, data: Buffer): void {
    const { index, attempt } = ref;
    this.addChunk(ref, { index, attempt, number: FIRST_LATE_CHUNK + this.lateChunks++, stream, data });
    this.flushSoon ??= setImmediate(() => this.flush());
  }

  /** Undefined if there is room for more output now, and otherwise resolves when there is. */
  room(stopwatch: Stopwatch): Promise<void> | undefined {
    return this.window.room(stopwatch);
  }

  ranForSession(sessionId: string, run: EngineCommandRun): void {
    this.announce(() => this.sessionOf({ sessionId }).engineCommands.push(run));
    this.grow(3 * LIMITS.errorBytes);
  }

  left(sessionId: string): void {
    this.announce(() => (this.sessionOf({ sessionId }).left = true));
  }

  /** The sessions that it has left, as far as nobody knows yet. */
  get sessionsLeft(): string[] {
    return this.sessions()
      .filter(({ left }) => left)
      .map(({ sessionId }) => sessionId);
  }

  /** Says something about the engine itself. */
  announce(change: (report: Report) => void): void {
    change(this.open);
    this.openHasNews = true;
    this.flushSoon ??= setImmediate(() => this.flush());
  }

  acknowledge(number: number, withWork: boolean): void {
    if (withWork || (this.unacknowledged[0]?.number ?? Infinity) <= number) this.broughtWork = withWork;
    while (this.unacknowledged[0] && this.unacknowledged[0].number <= number) {
      for (const { logs } of this.unacknowledged.shift()?.sessions ?? [])
        for (const { data } of logs) this.window.add(-data.length);
    }
    if (this.unacknowledged.length === 0 && !this.openHasNews) this.onSettled?.();
  }

  /** Resolves once everything has been acknowledged. */
  async settled(): Promise<void> {
    if (this.unacknowledged.length > 0 || this.openHasNews)
      await new Promise<void>((resolve) => (this.onSettled = resolve));
  }

  /**
   * Call for each hello. Returned attempts are dropped rather than listed: not holding them says the same, and a late
   * "returned" could be taken for a later assignment of the same task.
   */
  restart(): AttemptRef[] {
    this.send = undefined;
    for (const session of this.sessions())
      session.ends = session.ends.filter(({ outcome }) => outcome !== Outcome.RETURNED);
    return this.held();
  }

  /** Sends again all that is unacknowledged and still wanted, and from then on each report as it is made. */
  resume(isUnwanted: (ref: AttemptRef) => boolean, send: (report: Report) => void): void {
    for (const session of this.sessions()) {
      const { sessionId } = session;
      session.ends = session.ends.filter(({ index, attempt }) => !isUnwanted({ sessionId, index, attempt }));
    }
    this.send = (report) => {
      // Whoever made a call may not be listening yet.
      for (const refusal of this.takesReferences ? [] : withoutReferences(report))
        setImmediate(() => this.answer(refusal));
      send({ ...report, sentMs: monotonicMs() });
    };
    this.unacknowledged.forEach(this.send);
    this.window.setAway(false);
  }

  suspend(): void {
    this.send = undefined;
    this.window.setAway(true);
  }

  /** How many attempts have ended, by outcome, since this was last asked. */
  takeCounts(): [Outcome, number][] {
    const counts = [...this.counts];
    this.counts.clear();
    return counts;
  }

  private sessions(): SessionReport[] {
    return [...this.unacknowledged, this.open].flatMap(({ sessions }) => sessions);
  }

  private held(): AttemptRef[] {
    return this.sessions().flatMap(({ sessionId, ends }) =>
      ends.map(({ index, attempt }) => ({ sessionId, index, attempt })),
    );
  }

  private sendNewsSoon(): void {
    this.newsTimer ??= setTimeout(() => {
      this.newsTimer = undefined;
      if (!this.send) return this.sendNewsSoon();
      for (const task of [...this.news.keys()]) this.sealNews(task);
      this.flush();
    }, NEWS_DELAY_MS);
  }

  private sealNews(task: HeldTask): void {
    const news = this.news.get(task);
    if (news && this.news.delete(task)) this.addNote(task, news);
  }

  private addChunk(ref: AttemptRef, chunk: LogChunk): void {
    this.sessionOf(ref).logs.push(chunk);
    this.window.add(chunk.data.length);
    this.grow(ITEM_BYTES + chunk.data.length);
  }

  private addNote(task: HeldTask, parts: Partial<Note>): void {
    const note = {
      posted: undefined,
      call: 0,
      checkpoint: undefined,
      subtasks: undefined,
      ...parts,
      index: task.index,
      attempt: task.attempt,
    };
    const { length } = Note.encode(note).finish();
    if (length > 2 * LIMITS.batchBytes) throw new RangeError('it is too large for one message');
    this.sessionOf(task).notes.push(note);
    this.grow(length);
  }

  private sessionOf({ sessionId }: { sessionId: string }): SessionReport {
    const { sessions } = this.open;
    let session = sessions.at(-1);
    if (session?.sessionId !== sessionId)
      sessions.push((session = { sessionId, ends: [], logs: [], notes: [], engineCommands: [], left: false }));
    return session;
  }

  private grow(bytes: number): void {
    this.openHasNews = true;
    this.openBytes += bytes;
    if (this.openBytes >= LIMITS.batchBytes) this.flush();
  }

  private flush(): void {
    clearImmediate(this.flushSoon);
    clearTimeout(this.gathering);
    this.flushSoon = this.gathering = undefined;
    if (!this.openHasNews) return;
    const report = { ...this.open, number: ++this.number };
    this.open = Report.create();
    this.openBytes = 0;
    this.openHasNews = false;
    this.unacknowledged.push(report);
    this.send?.(report);
  }
}
