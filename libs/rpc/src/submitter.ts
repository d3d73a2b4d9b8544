import { randomUUID } from 'node:crypto';
import { LIMITS, Needs, type SubmitTasksResponse, type TaskSpec, workBytes } from '@gridloom/proto';
import { codeOf } from '@gridloom/errors';
import { isLarge, uploadPayload } from './blobs/payloads.ts';
import { UPLOADING_BYTES } from './blobs/upload.ts';
import type { Connection } from './connection.ts';

/** One call's part of a stored batch. */
export interface Stored extends SubmitTasksResponse {
  count: number;
}

export interface SubmitOptions {
  signal?: AbortSignal | undefined;
  /** Whether even the first batch is to be a full one, so that its tasks can name later ones. */
  together?: boolean;
}

interface Part {
  tasks: TaskSpec[];
  bytes: number;
  submission: Submission;
}

/** The first batches are small, so that engines start while the rest is still being written. */
const FIRST_BATCH_TASKS = 250;
const BATCH_TASKS = 4000;

class Submission {
  /** Its tasks that are waiting or on their way. */
  unstored = 0;
  failure: { error: unknown } | undefined;
  /** The part that its next task may join. */
  open: Part | undefined;
  /** Its tasks whose inputs are being uploaded, with those that came after them; `last` resolves when all are in parts. */
  readonly uploading = { tasks: 0, bytes: 0, last: Promise.resolve() };
  private waiters: (() => void)[] = [];

  constructor(
    readonly onStored: (stored: Stored) => void,
    readonly signal: AbortSignal | undefined,
    readonly together: boolean,
  ) {}

  async until(done: () => boolean): Promise<void> {
    while (!done() && !this.failure && !this.signal?.aborted)
      await new Promise<void>((wake) => this.waiters.push(wake));
    this.check();
  }

  wake(): void {
    for (const wake of this.waiters.splice(0)) wake();
  }

  check(): void {
    this.signal?.throwIfAborted();
    if (this.failure) throw this.failure.error;
  }
}

/**
 * Sends a session's tasks in order, one batch at a time. A batch is whatever has gathered while the last was on its
 * way, from any number of callers: so a lone task goes at once, and a flood goes in large batches with no timer.
 */
export class Submitter {
  private readonly parts: Part[] = [];
  private pump: Promise<void> | undefined;
  private sending: Promise<void> | undefined;
  private batchTasks = FIRST_BATCH_TASKS;
  private readonly needsBytes = new WeakMap<Needs, number>();

  constructor(
    private readonly connection: Connection,
    private readonly sessionId: string,
  ) {}

  /** Resolves when the batch now on its way, if there is one, has been answered and its callers told. */
  async answered(): Promise<void> {
    await this.sending;
  }

  /** Resolves once all are durable. If it rejects, those that `onStored` has heard of stay submitted. */
  async submit<Item>(
    items: Iterable<Item> | AsyncIterable<Item>,
    toTask: (item: Item, at: number) => TaskSpec,
    onStored: (stored: Stored) => void,
    { signal, together = false }: SubmitOptions = {},
  ): Promise<void> {
    const submission = new Submission(onStored, signal, together);
    const wake = (): void => submission.wake();
    signal?.addEventListener('abort', wake);
    let at = 0;
    try {
      // `for await` would cost a promise for each item of a plain iterable.
      if (Symbol.asyncIterator in items) for await (const item of items) await this.add(submission, toTask(item, at++));
      else {
        for (const item of items) {
          const pause = this.add(submission, toTask(item, at++));
          if (pause) await pause;
        }
      }
      await submission.until(() => submission.unstored === 0 && submission.uploading.tasks === 0);
    } catch (error) {
      submission.failure ??= { error };
      submission.wake();
      throw error;
    } finally {
      signal?.removeEventListener('abort', wake);
    }
  }

  /** Returns a promise if the caller must wait before it adds more. */
  private add(submission: Submission, task: TaskSpec): Promise<void> | undefined {
    submission.check();
    return isLarge(task.input) || submission.uploading.tasks > 0
      ? this.addAfterUploads(submission, task)
      : this.addToPart(submission, task);
  }

  /** Uploads overlap, and their tasks keep their order. */
  private addAfterUploads(submission: Submission, task: TaskSpec): Promise<void> | undefined {
    const { uploading, signal } = submission;
    const bytes = this.bytesOf(task);
    const upload = isLarge(task.input) ? uploadPayload(this.connection, task.input, signal) : undefined;
    const rest = upload ? { ...task, input: undefined } : task;
    uploading.tasks++;
    uploading.bytes += bytes;
    uploading.last = Promise.all([upload, uploading.last])
      .then(([input]) => this.addToPart(submission, input ? { ...rest, input } : rest))
      .catch((error: unknown) => void (submission.failure ??= { error }))
      .then(() => {
        uploading.tasks--;
        uploading.bytes -= bytes;
        submission.wake();
      });
    const hasRoom = (): boolean =>
      uploading.tasks < 2 || (uploading.bytes < UPLOADING_BYTES && uploading.tasks < BATCH_TASKS);
    return hasRoom() ? undefined : submission.until(hasRoom);
  }

  private addToPart(submission: Submission, task: TaskSpec): Promise<void> | undefined {
    submission.check();
    if (!submission.open) this.parts.push((submission.open = { tasks: [], bytes: 0, submission }));
    const part = submission.open;
    part.tasks.push(task);
    part.bytes += this.bytesOf(task);
    submission.unstored++;
    this.pump ??= this.sendAll();
    if (part.tasks.length < (submission.together ? BATCH_TASKS : this.batchTasks) && part.bytes < LIMITS.batchBytes)
      return undefined;
    return submission.until(() => submission.open !== part);
  }

  private bytesOf(task: TaskSpec): number {
    const { needs, name, affinity } = task;
    if (needs && !this.needsBytes.has(needs)) this.needsBytes.set(needs, Needs.encode(needs).finish().length);
    return workBytes(task) + 3 * (name.length + affinity.length) + ((needs && this.needsBytes.get(needs)) ?? 0);
  }

  private async sendAll(): Promise<void> {
    await new Promise(setImmediate);
    while (this.parts.length > 0) await (this.sending = this.send(this.takeBatch()));
    this.pump = this.sending = undefined;
  }

  private takeBatch(): Part[] {
    const batch: Part[] = [];
    let count = 0;
    let bytes = 0;
    while (count < BATCH_TASKS && bytes < LIMITS.batchBytes) {
      const part = this.parts.shift();
      if (!part) break;
      const { submission } = part;
      submission.open = undefined;
      submission.wake();
      if (submission.failure) continue;
      batch.push(part);
      count += part.tasks.length;
      bytes += part.bytes;
    }
    if (count >= this.batchTasks) this.batchTasks = Math.min(2 * this.batchTasks, BATCH_TASKS);
    return batch;
  }

  private async send(batch: Part[]): Promise<void> {
    if (batch.length === 0) return;
    const request = { sessionId: this.sessionId, tasks: batch.flatMap(({ tasks }) => tasks), key: randomUUID() };
    try {
      if (request.tasks.some(({ references }) => references.length > 0)) await this.connection.require(['references']);
      const response = await this.connection.submit(request);
      let { firstIndex } = response;
      for (const { tasks, submission } of batch) {
        submission.onStored({ firstIndex, afterSequence: response.afterSequence, count: tasks.length });
        submission.unstored -= tasks.length;
        firstIndex += tasks.length;
      }
    } catch (error) {
      // One caller's bad task must not fail the others who happened to share its batch.
      if (batch.length > 1 && codeOf(error) === 'invalid') for (const part of batch) await this.send([part]);
      else for (const { submission } of batch) submission.failure ??= { error };
    }
    for (const { submission } of batch) submission.wake();
  }
}
