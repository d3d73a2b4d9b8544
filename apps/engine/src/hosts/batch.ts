/** Runs the first of a slot's function tasks, and as many after it as fit in one short batch. */
import { messageOf } from '@gridloom/errors';
import { blobOf, LIMITS, LogStream, Outcome, payloadBytes } from '@gridloom/proto';
import { putBlobFrom } from '@gridloom/rpc';
import { valueOf } from '@gridloom/task';
import { monotonicMs } from '../clock.ts';
import { AttemptOutput } from '../commands/output.ts';
import { type Answer, type BatchMessage, Frame, type TaskMessage } from '../host/protocol.ts';
import type { Ending, Job } from '../job.ts';
import type { Run } from '../slot.ts';
import { TaskCalls } from './calls.ts';
import type { HostEvent } from './host.ts';
import type { JournalFrame } from './journal.ts';
import type { Tenant } from './tenant.ts';

const BATCH_TASKS = 512;
const BATCH_BYTES = 256 * 1024;
/** How often a long task's output is collected. */
const FOLLOW_MS = 250;

export type Opening = Pick<BatchMessage, 'saved' | 'files'> & { input: BatchMessage['inputs'][number] };

/** What belongs to the running task besides its result: the output that it writes past its console, and its calls. */
export class Running {
  private output: AttemptOutput | undefined;
  calls: TaskCalls | undefined;

  constructor(private readonly run: Run) {}

  write(stream: LogStream, data: Buffer): void {
    const job = this.run.jobs[0];
    if (job) (this.output ??= new AttemptOutput(this.run.parts.reports, job)).write(stream, data);
  }

  finish(ending: Ending): void {
    this.output?.end();
    this.calls?.end();
    this.output = this.calls = undefined;
    this.run.finish(ending);
  }
}

function sameData(a: Job, b: Job): boolean {
  return a.data.length === b.data.length && a.data.every((hash, at) => hash === b.data[at]);
}

export class Batch {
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

  constructor(
    private readonly run: Run,
    private readonly tenant: Tenant,
    private readonly running: Running,
  ) {}

  async execute({ input, saved, files }: Opening): Promise<void> {
    const { run, tenant } = this;
    const { host, visit } = tenant;
    const jobs = this.choose();
    const deadlineMs = Math.min(monotonicMs() + this.run.parts.batchMs, tenant.expiresMs);
    const message: BatchMessage = {
      kind: 'batch',
      sessionId: visit.id,
      indexes: jobs.map(({ index }) => index),
      attempts: jobs.map(({ attempt }) => attempt),
      inputs: jobs.map((job, at) => (at === 0 ? input : valueOf(job.input))),
      saved,
      files,
      deadlineMs,
      endOnFailure: !visit.options.keepHostOnFailure,
      memoryBytes: visit.options.recycle?.memory ?? 0,
      sandboxed: visit.options.sandbox,
    };

    const abort = (): void => {
      host.tell({ kind: 'abort' });
      this.killTimer = setTimeout(() => host.kill(), visit.stopGraceMs);
    };
    run.signal.addEventListener('abort', abort);
    tenant.late.allow(visit.id);
    host.output.listener = {
      catchUp: () => this.collect(),
      write: (stream, data) => this.answered < this.size && this.running.write(stream, data),
    };
    host.onTaskMessage = (said) => this.hear(said);
    this.size = jobs.length;
    run.claim(jobs.length);
    this.timer = setTimeout(() => this.follow(deadlineMs), this.run.parts.batchMs + 1);

    const event = await new Promise<HostEvent>((resolve) =>
      host.ask(message, (answer) => {
        clearTimeout(this.timer);
        clearTimeout(this.killTimer);
        run.signal.removeEventListener('abort', abort);
        host.output.listener = host.onTaskMessage = undefined;
        this.collect();
        resolve(answer);
      }),
    );

    tenant.batchSize = Math.min(Math.max(2 * this.answered, 2), BATCH_TASKS);
    tenant.tasks += this.answered;
    if (event.kind === 'exit') return this.blame(event.cause);
    host.journal.shrink();
    // In a sandbox, a host cannot see how much it holds.
    const isMeasured = message.sandboxed && message.memoryBytes > 0;
    if (event.kind === 'done')
      tenant.spent ||= !!event.spent || (isMeasured ? host.memoryBytes > message.memoryBytes : !!event.swollen);
    if (event.kind === 'done' && event.spooled && this.answered < this.size) await this.upload(event.spooled);
    else if (event.kind === 'done' && event.abandoned && this.answered < this.size && tenant.tasks > 0)
      this.running.finish({ outcome: Outcome.STOPPED, error: 'an earlier task had spoilt its host' });
    else if (this.answered === 0) {
      host.kill();
      tenant.spent = true;
      this.running.finish({ outcome: Outcome.FAILED, error: 'its host broke the protocol: it gave no result' });
    }
  }

  private choose(): Job[] {
    const { tenant } = this;
    const { jobs } = this.run;
    const first = jobs[0] as Job;
    const most = Math.min(tenant.batchSize, (tenant.visit.options.recycle?.afterTasks || Infinity) - tenant.tasks);
    let count = 1;
    for (let bytes = 0; count < most && bytes < BATCH_BYTES; count++) {
      const job = jobs[count];
      if (!job || job.command || job.visit !== first.visit || job.gpus !== first.gpus) break;
      if (job.checkpoint || blobOf(job.input) !== undefined || !sameData(job, first) || !tenant.isCurrentFor(job))
        break;
      bytes += payloadBytes(job.input);
    }
    return jobs.slice(0, count);
  }

  /** Past the deadline, at most one task can be running, and the slot may do as it likes with the others. */
  private follow(deadlineMs: number): void {
    const past = monotonicMs() >= deadlineMs;
    this.collect();
    this.timer = setTimeout(
      () => this.follow(deadlineMs),
      past && this.runningSinceMs !== undefined ? FOLLOW_MS : this.run.parts.batchMs,
    );
    if (!past) return;
    if (this.size > this.answered + 1) {
      this.size = this.answered + 1;
      this.run.claim(1);
    }
    this.tenant.host.output.follow();
    if (this.limited || this.runningSinceMs === undefined || this.answered === this.size) return;
    this.limited = true;
    this.run.began(this.runningSinceMs);
  }

  /** News of a task that has ended meanwhile is of no more use. */
  private hear(message: TaskMessage): void {
    this.collect();
    const job = this.run.jobs[0];
    if (this.answered === this.size || job?.index !== message.index) return;
    (this.running.calls ??= new TaskCalls(this.run.parts, this.tenant.host, job)).take(message);
  }

  private collect(): void {
    const { host } = this.tenant;
    host.guard(() => host.journal.read((frame) => this.take(frame)));
  }

  private take({ kind, atMs, durationMs, source, start, end }: JournalFrame): void {
    const job = this.run.jobs[0];
    if (!job || this.answered === this.size) throw new Error('it wrote for a task that it does not have');
    const bytes = (): Buffer => Buffer.from(source.subarray(start, end));
    if (kind === Frame.stdout || kind === Frame.stderr)
      return this.run.parts.reports.log(job, kind === Frame.stdout ? LogStream.STDOUT : LogStream.STDERR, bytes());
    if (end - start > LIMITS.inlinePayloadBytes || !(atMs < Infinity)) throw new Error('it wrote a malformed result');
    if (kind === Frame.thrown) return void (this.thrown = source.toString('utf8', start, end));
    this.runningSinceMs = atMs;
    if (kind === Frame.began) return;

    this.answered++;
    const ending: Ending = { outcome: Outcome.SUCCEEDED, value: undefined, error: '', endedMs: atMs, durationMs };
    if (kind === Frame.json) ending.value = { json: source.toString('utf8', start, end) };
    else if (kind === Frame.raw) ending.value = { raw: bytes() };
    else if (kind === Frame.cbor) ending.value = { cbor: bytes() };
    else if (kind !== Frame.none) {
      [ending.thrown, this.thrown] = [this.thrown, undefined];
      [ending.outcome, ending.error] = [Outcome.FAILED, source.toString('utf8', start, end)];
      ending.final = kind === Frame.mismatch;
      this.endedByFailure = !ending.final && !job.visit.options.keepHostOnFailure;
      this.tenant.spent ||= this.endedByFailure && job.stop !== 'stopped';
    }
    this.tenant.spent ||= job.stop === 'timed-out' && !job.visit.options.keepHostOnFailure;
    this.running.finish(ending);
  }

  /** Only a task that was running is blamed. If the host died before or after the batch, its tasks just run again. */
  private blame(cause: string): void {
    if (this.runningSinceMs === undefined) {
      if (this.tenant.batches === 0) this.running.finish({ outcome: Outcome.FAILED, error: cause });
    } else if (this.answered < this.size && !this.endedByFailure) {
      this.running.finish({ outcome: Outcome.FAILED, error: cause, durationMs: monotonicMs() - this.runningSinceMs });
    }
  }

  private async upload({
    encoding,
    bytes,
    endedMs,
    durationMs,
  }: NonNullable<Extract<Answer, { kind: 'done' }>['spooled']>): Promise<void> {
    const { run, tenant } = this;
    const { spool } = tenant.host;
    const times = Number.isFinite(endedMs) && Number.isFinite(durationMs) ? { endedMs, durationMs } : {};
    run.claim(1);
    tenant.tasks++;
    try {
      const hash = await putBlobFrom(run.parts.blobs, () => spool.read(Math.min(bytes, LIMITS.valueBytes)), run.signal);
      this.running.finish({
        outcome: Outcome.SUCCEEDED,
        value: encoding === 'json' ? { jsonBlob: hash } : encoding === 'cbor' ? { cborBlob: hash } : { rawBlob: hash },
        ...times,
      });
    } catch (error) {
      this.running.finish({
        outcome: Outcome.FAILED,
        error: `its result could not be stored: ${messageOf(error)}`,
        ...times,
      });
    }
    spool.empty();
  }
}
