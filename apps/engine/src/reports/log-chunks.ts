import { LIMITS, type LogChunk, LogStream } from '@gridloom/proto';
import type { HeldTask } from '../tasks/held-task.ts';

const CHUNK_BYTES = 64 * 1024;
/** Of a function: both streams, by both ways out of a host, as their caps allow. Only a host that cheats on its caps writes more. */
const ATTEMPT_BYTES = 5 * (LIMITS.logHeadBytes + LIMITS.logTailBytes);
const ALL_CUT = Buffer.from('\n[gridloom: all further output was cut]\n');

interface Pending {
  stream: LogStream;
  pieces: Buffer[];
  bytes: number;
}

/** Gathers what attempts write into numbered chunks, so that a chatty task is not a row for each line. */
export class LogChunks {
  private readonly pending = new Map<HeldTask, Pending>();

  constructor(private readonly take: (task: HeldTask, chunk: LogChunk) => void) {}

  write(task: HeldTask, stream: LogStream, data: Buffer): void {
    if (task.stop === 'discarded' || task.logBytes > ATTEMPT_BYTES) return;
    if (!task.command && (task.logBytes += data.length) > ATTEMPT_BYTES) [stream, data] = [LogStream.STDERR, ALL_CUT];
    for (let at = 0; at < data.length; at += CHUNK_BYTES) {
      const piece = data.subarray(at, at + CHUNK_BYTES);
      let pending = this.pending.get(task);
      if (pending?.stream !== stream || pending.bytes >= CHUNK_BYTES) {
        this.seal(task);
        this.pending.set(task, (pending = { stream, pieces: [], bytes: 0 }));
      }
      pending.pieces.push(piece);
      pending.bytes += piece.length;
    }
  }

  seal(task: HeldTask): void {
    const pending = this.pending.size > 0 ? this.pending.get(task) : undefined;
    if (!pending) return;
    this.pending.delete(task);
    const { index, attempt } = task;
    const data = Buffer.concat(pending.pieces);
    this.take(task, { index, attempt, number: task.logChunks++, stream: pending.stream, data });
  }

  sealAll(): void {
    for (const task of [...this.pending.keys()]) this.seal(task);
  }
}
