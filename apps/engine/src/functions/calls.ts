import { messageOf } from '@gridloom/errors';
import { LIMITS, type Note, type Payload } from '@gridloom/proto';
import { type Connection, isLarge, uploadPayload } from '@gridloom/rpc';
import { payloadOf, type Value } from '@gridloom/task';
import type { HostProcess } from '../hosts/host-process.ts';
import type { TaskMessage } from '../hosts/protocol.ts';
import { subtaskReferences, whole } from '../hosts/sequel.ts';
import type { Reports } from '../reports/reports.ts';
import type { HeldTask } from '../tasks/held-task.ts';

type Call = Extract<TaskMessage, { call: number }>;

/** A host has one addition out at a time, and its checkpoints replace each other. */
const QUEUED_CALLS = 4;

function progressOf(progress: number | undefined): number | undefined {
  if (progress === undefined || (Number.isFinite(progress) && progress >= 0)) return progress;
  throw new RangeError('a progress is not a number');
}

/** Passes on what one running task says, and its calls one at a time, so that they take effect in their order. */
export class TaskCalls {
  private readonly queue: Call[] = [];
  private readonly over = new AbortController();

  constructor(
    private readonly parts: { reports: Reports; blobs: Connection },
    private readonly process: HostProcess,
    readonly task: HeldTask,
  ) {}

  /** Throws if the message is malformed. */
  take(message: TaskMessage): void {
    if (message.kind === 'news') {
      const { progress, posted } = message.news;
      const payload = posted === undefined ? undefined : payloadOf(posted);
      return this.parts.reports.tell(this.task, {
        progress: progressOf(progress),
        posted: isLarge(payload) ? undefined : payload,
      });
    }
    if (message.kind === 'save' && this.queue.length > 1 && this.queue.at(-1)?.kind === 'save') this.queue.pop();
    if (this.queue.push(message) > QUEUED_CALLS) throw new RangeError('it has too many calls out');
    if (this.queue.length === 1) void this.work();
  }

  end(): void {
    this.over.abort();
  }

  private async work(): Promise<void> {
    for (let call = this.queue[0]; call && !this.over.signal.aborted; this.queue.shift(), call = this.queue[0]) {
      const reply = await this.noteFor(call)
        .then((note) => this.parts.reports.call(this.task, note, this.over.signal))
        .catch((error: unknown) => ({ error: messageOf(error), firstIndex: 0 }));
      this.process.tell({ kind: 'reply', call: call.call, error: reply.error, firstIndex: reply.firstIndex });
    }
  }

  private async noteFor(call: Call): Promise<Partial<Note>> {
    const stored = async (value: Value): Promise<Payload> => {
      const payload = payloadOf(value);
      return isLarge(payload) ? uploadPayload(this.parts.blobs, payload, this.over.signal) : payload;
    };
    if (call.kind === 'add') {
      const inputs: Payload[] = [];
      for (const input of call.inputs.slice(0, LIMITS.batchTasks)) inputs.push(await stored(input));
      return {
        subtasks: { batch: whole(call.batch), inputs, expansion: [], references: subtaskReferences(call.references) },
      };
    }
    const { input, entry, posted, batches } = call.saved;
    const progress = progressOf(call.saved.progress);
    const checkpoint = {
      input: await stored(input),
      entry: entry.slice(0, LIMITS.nameLength).toWellFormed(),
      progress,
      posted: posted === undefined ? undefined : await stored(posted),
      batches: whole(batches),
      attempt: this.task.attempt,
    };
    return { progress, checkpoint };
  }
}
