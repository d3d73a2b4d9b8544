import { LIMITS, type LogChunk, LogStream } from '@gridloom/proto';
import type { Job } from './job.ts';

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
  private readonly pending = new Map<Job, Pending>();

  constructor(private readonly take: (job: Job, chunk: LogChunk) => void) {}

  write(job: Job, stream: LogStream, data: Buffer): void {
    if (job.stop === 'discarded' || job.logBytes > ATTEMPT_BYTES) return;
    if (!job.command && (job.logBytes += data.length) > ATTEMPT_BYTES) [stream, data] = [LogStream.STDERR, ALL_CUT];
    for (let at = 0; at < data.length; at += CHUNK_BYTES) {
      const piece = data.subarray(at, at + CHUNK_BYTES);
      let pending = this.pending.get(job);
      if (pending?.stream !== stream || pending.bytes >= CHUNK_BYTES) {
        this.seal(job);
        this.pending.set(job, (pending = { stream, pieces: [], bytes: 0 }));
      }
      pending.pieces.push(piece);
      pending.bytes += piece.length;
    }
  }

  seal(job: Job): void {
    const pending = this.pending.size > 0 ? this.pending.get(job) : undefined;
    if (!pending) return;
    this.pending.delete(job);
    const { index, attempt } = job;
    const data = Buffer.concat(pending.pieces);
    this.take(job, { index, attempt, number: job.logChunks++, stream: pending.stream, data });
  }

  sealAll(): void {
    for (const job of [...this.pending.keys()]) this.seal(job);
  }
}
