/** Runs the first of a slot's function tasks, and as many after it as fit in one short batch. */
import { messageOf } from '@gridloom/errors';
import { blobOf, LogStream, Outcome, type Payload } from '@gridloom/proto';
import { downloadPayload, uploadPayload } from '@gridloom/rpc';
import { monotonicMs } from '../clock.ts';
import { Frame, type FromHost, type Value } from '../host/protocol.ts';
import { type Ending, type Job, STOP_GRACE_MS } from '../job.ts';
import { OutputCap } from '../output-cap.ts';
import type { Run } from '../slot.ts';
import type { Host, HostEvent } from './host.ts';
import type { JournalFrame } from './journal.ts';

/** No task of a batch starts later than this. It bounds how long a result, a recall or a stop can be kept waiting. */
const BATCH_MS = 20;
const BATCH_TASKS = 512;
const BATCH_BYTES = 256 * 1024;
/** How often a long task's output is collected. */
const FOLLOW_MS = 250;

const valueOf = (payload: Payload | undefined): Value => payload?.json ?? payload?.raw;

/** Caps the output that a host writes past its console, and gives it to the task that is running. */
class NativeOutput {
  private caps: Map<LogStream, OutputCap> | undefined;

  constructor(private readonly run: Run) {}

  write(stream: LogStream, data: Buffer): void {
    const job = this.run.jobs[0];
    if (!job) return;
    const cap =
      (this.caps ??= new Map<LogStream, OutputCap>()).get(stream) ??
      new OutputCap((kept) => this.run.parts.reports.log(job, stream, kept));
    this.caps.set(stream, cap);
    cap.write(data);
  }

  /** Ends the running task. */
  finish(ending: Ending): void {
    if (this.caps) for (const cap of this.caps.values()) cap.end();
    this.caps = undefined;
    this.run.finish(ending);
  }
}

class Batch {
  /** When the running task began. Undefined until the host has begun on the batch. */
  private runningSinceMs: number | undefined;
  private answered = 0;
  /** How many of its tasks may start. It falls at the deadline. */
  private size = 0;
  private timer: NodeJS.Timeout | undefined;
  private killTimer: NodeJS.Timeout | undefined;
  private limited = false;

  constructor(
    private readonly run: Run,
    private readonly host: Host,
    private readonly output: NativeOutput,
  ) {}

  async execute(firstInput: Payload | undefined): Promise<void> {
    const { run, host } = this;
    const jobs = this.choose();
    const deadlineMs = monotonicMs() + BATCH_MS;
    const message = {
      kind: 'batch' as const,
      sessionId: (jobs[0] as Job).sessionId,
      indexes: jobs.map(({ index }) => index),
      attempts: jobs.map(({ attempt }) => attempt),
      inputs: jobs.map(({ input }, at) => valueOf(at === 0 ? firstInput : input)),
      deadlineMs,
    };

    const abort = (): void => {
      host.tell({ kind: 'abort' });
      this.killTimer = setTimeout(() => host.kill(), STOP_GRACE_MS);
    };
    run.signal.addEventListener('abort', abort);
    host.onOutput = (stream, data) => {
      this.collect();
      if (this.answered < this.size) this.output.write(stream, data);
    };
    this.size = jobs.length;
    run.claim(jobs.length);
    this.timer = setTimeout(() => this.follow(deadlineMs), BATCH_MS + 1);

    const event = await new Promise<HostEvent>((resolve) =>
      host.ask(message, (answer) => {
        clearTimeout(this.timer);
        clearTimeout(this.killTimer);
        run.signal.removeEventListener('abort', abort);
        host.onOutput = undefined;
        this.collect();
        resolve(answer);
      }),
    );

    host.batchSize = Math.min(Math.max(2 * this.answered, 2), BATCH_TASKS);
    if (event.kind === 'exit') return this.blame(event.cause);
    host.journal.shrink();
    if (event.kind === 'done' && event.large) await this.upload(event.large);
  }

  private choose(): Job[] {
    const { jobs } = this.run;
    let count = 1;
    for (let bytes = 0; count < this.host.batchSize && bytes < BATCH_BYTES; count++) {
      const job = jobs[count];
      if (!job || job.command || job.sessionId !== jobs[0]?.sessionId || blobOf(job.input) !== undefined) break;
      bytes += valueOf(job.input)?.length ?? 0;
    }
    return jobs.slice(0, count);
  }

  /** Past the deadline, at most one task can be running, and the slot may do as it likes with the others. */
  private follow(deadlineMs: number): void {
    const past = monotonicMs() >= deadlineMs;
    this.collect();
    this.timer = setTimeout(
      () => this.follow(deadlineMs),
      past && this.runningSinceMs !== undefined ? FOLLOW_MS : BATCH_MS,
    );
    if (!past) return;
    if (this.size > this.answered + 1) {
      this.size = this.answered + 1;
      this.run.claim(1);
    }
    if (this.limited || this.runningSinceMs === undefined || this.answered === this.size) return;
    this.limited = true;
    this.run.began(this.runningSinceMs);
  }

  private collect(): void {
    this.host.journal.read((frame) => this.take(frame));
  }

  private take({ kind, atMs, durationMs, source, start, end }: JournalFrame): void {
    const bytes = (): Buffer => Buffer.from(source.subarray(start, end));
    if (kind === Frame.stdout || kind === Frame.stderr) {
      const stream = kind === Frame.stdout ? LogStream.STDOUT : LogStream.STDERR;
      return this.run.parts.reports.log(this.run.jobs[0] as Job, stream, bytes());
    }
    this.runningSinceMs = atMs;
    if (kind === Frame.began) return;

    this.answered++;
    const ending: Ending = { outcome: Outcome.SUCCEEDED, value: undefined, error: '', endedMs: atMs, durationMs };
    if (kind === Frame.json) ending.value = { json: source.toString('utf8', start, end) };
    else if (kind === Frame.raw) ending.value = { raw: bytes() };
    else if (kind === Frame.error)
      [ending.outcome, ending.error] = [Outcome.FAILED, source.toString('utf8', start, end)];
    this.output.finish(ending);
  }

  /** Only a task that was running is blamed. If the host died before or after the batch, its tasks just run again. */
  private blame(cause: string): void {
    if (this.runningSinceMs === undefined) {
      if (this.host.batches === 0) this.output.finish({ outcome: Outcome.FAILED, error: cause });
    } else if (this.answered < this.size) {
      this.output.finish({ outcome: Outcome.FAILED, error: cause, durationMs: monotonicMs() - this.runningSinceMs });
    }
  }

  private async upload({ value, ...times }: NonNullable<Extract<FromHost, { kind: 'done' }>['large']>): Promise<void> {
    const { run } = this;
    run.claim(1);
    const payload = typeof value === 'string' ? { json: value } : { raw: Buffer.from(value ?? []) };
    try {
      this.output.finish({
        outcome: Outcome.SUCCEEDED,
        value: await uploadPayload(run.parts.blobs, payload, run.signal),
        ...times,
      });
    } catch (error) {
      this.output.finish({
        outcome: Outcome.FAILED,
        error: `its result could not be stored: ${messageOf(error)}`,
        ...times,
      });
    }
  }
}

export async function runFunctions(run: Run): Promise<void> {
  const { hosts, blobs } = run.parts;
  const { environment, input } = run.jobs[0] as Job;
  if (!environment) throw new Error('its session has no module');
  const output = new NativeOutput(run);
  const firstInput = input && blobOf(input) !== undefined ? await downloadPayload(blobs, input, run.signal) : input;

  let host = hosts.takeWarm(environment);
  try {
    host ??= await hosts.start(environment, (stream, data) => output.write(stream, data), run.signal);
  } catch (error) {
    return output.finish({ outcome: Outcome.SETUP_FAILED, error: messageOf(error) });
  }
  try {
    if (!run.signal.aborted) await new Batch(run, host, output).execute(firstInput);
    host.batches++;
  } finally {
    hosts.giveBack(host);
  }
}
