import { messageOf } from '@gridloom/errors';
import { type AttemptEnd, errorText, LIMITS, Outcome } from '@gridloom/proto';
import type { Reports } from '../reports/reports.ts';
import { unlessAborted } from '../system/abort.ts';
import type { HeldTask, SpooledResult, StopReason } from '../tasks/held-task.ts';
import type { ResultUploads } from './result-uploads.ts';

interface Waiting {
  task: HeldTask;
  end: AttemptEnd;
  /** While its result is being uploaded. */
  upload: AbortController | undefined;
}

/**
 * A slot goes on while its large results are uploaded. An end is reported once its result is stored, and those behind
 * it keep their places, since the scheduler takes a slot's first task for the one that is running.
 */
export class WaitingEnds {
  private readonly waiting: Waiting[] = [];
  private bytes = 0;
  private readonly onEmpty: (() => void)[] = [];

  constructor(private readonly parts: { reports: Reports; uploads: ResultUploads }) {}

  get tasks(): HeldTask[] {
    return this.waiting.map(({ task }) => task);
  }

  get isEmpty(): boolean {
    return this.waiting.length === 0;
  }

  /** A spool bounds what one host leaves on disk. This bounds what a row of them do. */
  get isFull(): boolean {
    return this.bytes > LIMITS.valueBytes;
  }

  /** Resolves when none is left. */
  async sent(): Promise<void> {
    if (!this.isEmpty) await new Promise<void>((resolve) => this.onEmpty.push(resolve));
  }

  /** `aheadMs` is for `Reports.end`. */
  add(task: HeldTask, end: AttemptEnd, aheadMs: number, result: SpooledResult | undefined): void {
    const wanted = end.outcome === Outcome.SUCCEEDED ? result : undefined;
    if (!wanted) result?.release();
    if (!wanted && (this.isEmpty || end.outcome === Outcome.RETURNED))
      return this.parts.reports.end(task, end, aheadMs);
    const entry: Waiting = { task, end, upload: undefined };
    this.waiting.push(entry);
    if (wanted) void this.upload(entry, wanted);
  }

  stop(matches: (task: HeldTask) => boolean, reason: StopReason): void {
    for (const { task, upload } of this.waiting.filter((entry) => matches(entry.task))) {
      if (reason === 'discarded') task.stop = reason;
      upload?.abort();
    }
  }

  private async upload(entry: Waiting, result: SpooledResult): Promise<void> {
    const { end } = entry;
    const { signal } = (entry.upload = new AbortController());
    this.bytes += result.bytes;
    try {
      end.value = await unlessAborted(signal, this.parts.uploads.store(result, signal));
    } catch (cause) {
      end.outcome = signal.aborted ? Outcome.STOPPED : Outcome.FAILED;
      if (!signal.aborted) end.error = errorText(`its result could not be stored: ${messageOf(cause)}`);
      // A stream that has failed may still ask for a piece.
      entry.upload.abort();
    }
    entry.upload = undefined;
    this.bytes -= result.bytes;
    result.release();
    this.sendReady();
  }

  private sendReady(): void {
    const { reports } = this.parts;
    const blocked = this.waiting.findIndex(({ upload }) => upload);
    for (const { task, end } of this.waiting.splice(0, blocked < 0 ? Infinity : blocked)) {
      if (task.stop === 'discarded') reports.forget(task);
      else reports.end(task, end);
    }
    if (this.isEmpty) for (const resolve of this.onEmpty.splice(0)) resolve();
  }
}
