/** Runs the first of a slot's function tasks, and as many after it as fit in one short batch. */
import { blobOf, encodingIn, LIMITS, LogStream, Outcome, payloadBytes } from '@gridloom/proto';
import type { Connection } from '@gridloom/rpc';
import { type Encoding, valueOf } from '@gridloom/task';
import type { InputCache } from '../cache/inputs.ts';
import type { HostEvent } from '../hosts/host-process.ts';
import type { JournalFrame } from '../hosts/journal.ts';
import { type BatchMessage, Frame, type Given, type TaskMessage } from '../hosts/protocol.ts';
import { readSequel, type Sequel } from '../hosts/sequel.ts';
import { SPOOLED_INPUT_BYTES } from '../hosts/spool.ts';
import { AttemptOutput } from '../reports/attempt-output.ts';
import type { Reports } from '../reports/reports.ts';
import { monotonicMs } from '../system/clock.ts';
import type { Ending, HeldTask, Run } from '../tasks/held-task.ts';
import { TaskCalls } from './calls.ts';
import type { PooledHost } from './pooled-host.ts';
import { lacksResults } from './references.ts';

const BATCH_TASKS = 512;
const BATCH_BYTES = 256 * 1024;
/** How often a long task's output is collected. */
const FOLLOW_MS = 250;

export interface BatchParts {
  reports: Reports;
  blobs: Connection;
  inputs: InputCache;
  /** No task of a host's batch starts later than this. It bounds how long a result, a recall or a stop can be kept waiting. */
  batchMs: number;
}

/** An input as the host is to get it, or the bytes of its blob, which go by the spool. */
export type Input = Given | { fetched: Buffer; encoding: Encoding };

export type Opening = Pick<BatchMessage, 'saved' | 'files'> & { input: Input; referenced: Given[] | undefined };

/** What belongs to the running task besides its result: the output that it writes past its console, and its calls. */
export class RunningTask {
  private output: AttemptOutput | undefined;
  calls: TaskCalls | undefined;

  constructor(
    readonly parts: BatchParts,
    readonly run: Run,
  ) {}

  write(stream: LogStream, data: Buffer): void {
    const task = this.run.tasks[0];
    if (task) (this.output ??= new AttemptOutput(this.parts.reports, task)).write(stream, data);
  }

  finish(ending: Ending): void {
    this.output?.end();
    this.calls?.end();
    this.output = this.calls = undefined;
    this.run.finish(ending);
  }
}

function sameData(a: HeldTask, b: HeldTask): boolean {
  return a.data.length === b.data.length && a.data.every((hash, at) => hash === b.data[at]);
}

export class Batch {
  private readonly parts: BatchParts;
  private readonly run: Run;
  /** When the running task began. Undefined until the host has begun on the batch. */
  private runningSinceMs: number | undefined;
  private answered = 0;
  /** How many of its tasks may start. It falls at the deadline. */
  private size = 0;
  private timer: NodeJS.Timeout | undefined;
  private killTimer: NodeJS.Timeout | undefined;
  private limited = false;
  private endedByFailure = false;
  private thrown: string | undefined;
  private sequel: Sequel | undefined;

  constructor(
    private readonly host: PooledHost,
    private readonly running: RunningTask,
  ) {
    ({ parts: this.parts, run: this.run } = running);
  }

  async execute({ input, referenced, saved, files }: Opening): Promise<void> {
    const { run, host } = this;
    const { process, session } = host;
    const spoolAt = process.spool.beginBatch();
    const inputs = this.choose(input);
    const tasks = run.tasks.slice(0, inputs.length);
    const deadlineMs = Math.min(monotonicMs() + this.parts.batchMs, host.expiresMs);
    const message: BatchMessage = {
      kind: 'batch',
      sessionId: session.id,
      indexes: tasks.map(({ index }) => index),
      attempts: tasks.map(({ attempt }) => attempt),
      inputs,
      referenced: tasks.some((task) => task.referenced)
        ? tasks.map((task, at) => (at === 0 ? referenced : task.referenced?.map(valueOf)) ?? null)
        : undefined,
      saved,
      files,
      deadlineMs,
      spoolAt,
      endOnFailure: !session.options.keepHostOnFailure,
      memoryBytes: session.options.recycle?.memory ?? 0,
      sandboxed: session.options.sandbox,
      carries: this.parts.reports.takesReferences,
    };

    const abort = (): void => {
      process.tell({ kind: 'abort' });
      this.killTimer = setTimeout(() => process.kill(), session.stopGraceMs);
    };
    run.signal.addEventListener('abort', abort);
    host.late.allow(session.id);
    process.output.listener = {
      catchUp: () => this.collect(),
      write: (stream, data) => this.answered < this.size && this.running.write(stream, data),
    };
    process.onTaskMessage = (said) => this.hear(said);
    this.size = tasks.length;
    run.claim(tasks.length);
    this.timer = setTimeout(() => this.follow(deadlineMs), this.parts.batchMs + 1);

    const event = await new Promise<HostEvent>((resolve) =>
      process.ask(message, (answer) => {
        clearTimeout(this.timer);
        clearTimeout(this.killTimer);
        run.signal.removeEventListener('abort', abort);
        process.output.listener = process.onTaskMessage = undefined;
        this.collect();
        process.spool.endBatch();
        resolve(answer);
      }),
    );

    host.batchSize = Math.min(Math.max(2 * this.answered, 2), BATCH_TASKS);
    host.tasks += this.answered;
    if (event.kind === 'exit') return this.blame(event.cause);
    process.journal.shrink();
    // In a sandbox, a host cannot see how much it holds; and one of the user's own need not look.
    const isMeasured = message.memoryBytes > 0 && (message.sandboxed || !!session.runtime.host?.program);
    if (event.kind === 'done')
      host.spent ||= !!event.spent || (isMeasured ? process.memoryBytes > message.memoryBytes : !!event.swollen);
    if (event.kind === 'done' && event.abandoned && this.answered < this.size && host.tasks > 0)
      this.running.finish({ outcome: Outcome.STOPPED, error: 'an earlier task had spoilt its host' });
    else if (this.answered === 0) {
      process.kill();
      host.spent = true;
      this.running.finish({ outcome: Outcome.FAILED, error: 'its host broke the protocol: it gave no result' });
    }
  }

  /** The inputs of as many tasks as it is to have. */
  private choose(opening: Input): Given[] {
    const { host } = this;
    const { tasks } = this.run;
    const first = tasks[0] as HeldTask;
    const most = Math.min(host.batchSize, (host.session.options.recycle?.afterTasks || Infinity) - host.tasks);
    const { spool } = host.process;
    const given = (input: Input): Given =>
      typeof input === 'object' && 'fetched' in input
        ? { ...spool.addInput(input.fetched), encoding: input.encoding }
        : input;
    const inputs = [given(opening)];
    for (let bytes = 0; inputs.length < most && bytes < BATCH_BYTES && spool.inputBytes < SPOOLED_INPUT_BYTES;) {
      const task = tasks[inputs.length];
      if (!task || task.command || task.session !== first.session || task.gpus !== first.gpus) break;
      if (task.slots !== first.slots) break;
      if (task.checkpoint || !sameData(task, first) || !host.isCurrentFor(task)) break;
      if (lacksResults(task) || task.referenced?.some(blobOf)) break;
      const hash = blobOf(task.input);
      const fetched = hash === undefined ? undefined : this.parts.inputs.take(hash);
      if (hash !== undefined && !fetched) break;
      inputs.push(fetched ? given({ fetched, encoding: encodingIn(task.input) }) : valueOf(task.input));
      bytes += payloadBytes(task.input);
      if (task.referenced) for (const value of task.referenced) bytes += payloadBytes(value);
    }
    return inputs;
  }

  /** Past the deadline, at most one task can be running, and the slot may do as it likes with the others. */
  private follow(deadlineMs: number): void {
    const past = monotonicMs() >= deadlineMs;
    this.collect();
    const waitMs = past && this.runningSinceMs !== undefined ? FOLLOW_MS : this.parts.batchMs;
    this.timer = setTimeout(() => this.follow(deadlineMs), waitMs);
    if (!past) return;
    if (this.size > this.answered + 1) {
      this.size = this.answered + 1;
      this.run.claim(1);
    }
    this.host.process.output.follow();
    if (this.limited || this.runningSinceMs === undefined || this.answered === this.size) return;
    this.limited = true;
    this.run.began(this.runningSinceMs);
  }

  /** News of a task that has ended meanwhile is of no more use. */
  private hear(message: TaskMessage): void {
    this.collect();
    const task = this.run.tasks[0];
    if (this.answered === this.size || task?.index !== message.index) return;
    (this.running.calls ??= new TaskCalls(this.parts, this.host.process, task)).take(message);
  }

  private collect(): void {
    const { process } = this.host;
    process.guard(() => process.journal.read((frame) => this.take(frame)));
  }

  private take({ kind, atMs, durationMs, source, start, end }: JournalFrame): void {
    const task = this.run.tasks[0];
    if (!task || this.answered === this.size) throw new Error('it wrote for a task that it does not have');
    const bytes = (): Buffer => Buffer.from(source.subarray(start, end));
    if (kind === Frame.stdout || kind === Frame.stderr) {
      const stream = kind === Frame.stdout ? LogStream.STDOUT : LogStream.STDERR;
      const { capsOutput } = this.host.process.language;
      return capsOutput ? this.parts.reports.log(task, stream, bytes()) : this.running.write(stream, bytes());
    }
    if (kind === Frame.sequel) return void (this.sequel = readSequel(source.toString('utf8', start, end)));
    if (end - start > LIMITS.inlinePayloadBytes || !(atMs < Infinity)) throw new Error('it wrote a malformed result');
    if (kind === Frame.thrown) return void (this.thrown = source.toString('utf8', start, end));
    this.runningSinceMs = atMs;
    if (kind === Frame.began) return;

    const spooled =
      kind === Frame.spooled ? this.host.process.spool.takeResult(source.toString('utf8', start, end)) : undefined;
    this.answered++;
    const ending: Ending = { outcome: Outcome.SUCCEEDED, value: undefined, error: '', endedMs: atMs, durationMs };
    if (kind === Frame.json) ending.value = { json: source.toString('utf8', start, end) };
    else if (kind === Frame.raw) ending.value = { raw: bytes() };
    else if (kind === Frame.cbor) ending.value = { cbor: bytes() };
    else if (spooled) ending.spooled = spooled;
    else if (kind !== Frame.none) {
      [ending.thrown, this.thrown] = [this.thrown, undefined];
      [ending.outcome, ending.error] = [Outcome.FAILED, source.toString('utf8', start, end)];
      ending.final = kind === Frame.mismatch;
      ending.raised = kind === Frame.raised;
      this.endedByFailure = !ending.final && !task.session.options.keepHostOnFailure;
      this.host.spent ||= this.endedByFailure && task.stop !== 'stopped';
    }
    this.host.spent ||= task.stop === 'timed-out' && !task.session.options.keepHostOnFailure;
    if (this.sequel) Object.assign(ending, this.sequel);
    this.sequel = undefined;
    this.running.finish(ending);
  }

  /** Only a task that was running is blamed. If the host died before or after the batch, its tasks just run again. */
  private blame(cause: string): void {
    if (this.runningSinceMs === undefined) {
      if (this.host.batches === 0) this.running.finish({ outcome: Outcome.FAILED, error: cause });
    } else if (this.answered < this.size && !this.endedByFailure) {
      this.running.finish({ outcome: Outcome.FAILED, error: cause, durationMs: monotonicMs() - this.runningSinceMs });
    }
  }
}
