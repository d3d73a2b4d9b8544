import { closeSync, ftruncateSync, openSync, readSync, unlinkSync } from 'node:fs';
import { LIMITS } from '@gridloom/proto';
import { type FrameKind, HEADER } from './protocol.ts';

const TRUNCATE_BYTES = 1024 * 1024;
const FRAME_BYTES = 2 * LIMITS.logHeadBytes;

export function openUnlinked(path: string, flags: string): number {
  const fd = openSync(path, flags, 0o600);
  unlinkSync(path);
  return fd;
}

/** Reads are synchronous, so every journal can use the one buffer. */
let buffer = Buffer.allocUnsafe(256 * 1024);

export interface JournalFrame {
  kind: FrameKind;
  atMs: number;
  durationMs: number;
  /** The body is in `source`, and only until the next frame is read. */
  source: Buffer;
  start: number;
  end: number;
}

/** The engine's end of a host's journal. */
export class Journal {
  readonly fd: number;
  private offset = 0;
  private closed = false;

  constructor(path: string) {
    this.fd = openUnlinked(path, 'ax+');
  }

  /** Hands over each whole frame that has been written since the last call. */
  read(take: (frame: JournalFrame) => void): void {
    for (let full = !this.closed; full;) {
      const source = buffer;
      const filled = readSync(this.fd, source, 0, source.length, this.offset);
      let at = 0;
      while (at + HEADER.bytes <= filled) {
        const start = at + HEADER.bytes;
        const end = start + source.readUInt32LE(at + HEADER.length);
        if (end - at > FRAME_BYTES) throw new RangeError('a frame of its journal is too large');
        if (end - at > buffer.length) buffer = Buffer.allocUnsafe(end - at);
        if (end > filled) break;
        const kind = source[at + HEADER.kind] as FrameKind;
        take({
          kind,
          atMs: source.readDoubleLE(at + HEADER.atMs),
          durationMs: source.readDoubleLE(at + HEADER.durationMs),
          source,
          start,
          end,
        });
        at = end;
      }
      this.offset += at;
      full = filled === source.length;
    }
  }

  /** Call only between batches, when the host writes nothing. */
  shrink(): void {
    if (this.offset < TRUNCATE_BYTES || this.closed) return;
    ftruncateSync(this.fd);
    this.offset = 0;
  }

  close(): void {
    this.closed = true;
    closeSync(this.fd);
  }
}
