import { writeSync } from 'node:fs';
import { type FrameKind, HEADER, JOURNAL_FD } from './protocol.ts';

const scratch = Buffer.allocUnsafe(256 * 1024);

/** One system call, and the frame is safe from whatever happens to this process next. */
export function writeFrame(kind: FrameKind, body: string | Uint8Array, atMs = 0, durationMs = 0): void {
  const most = HEADER.bytes + (typeof body === 'string' ? 3 * body.length : body.length);
  const buffer = most <= scratch.length ? scratch : Buffer.allocUnsafe(most);
  let length = body.length;
  if (typeof body === 'string') length = buffer.write(body, HEADER.bytes);
  else buffer.set(body, HEADER.bytes);
  buffer.writeUInt32LE(length, HEADER.length);
  buffer[HEADER.kind] = kind;
  buffer.writeDoubleLE(atMs, HEADER.atMs);
  buffer.writeDoubleLE(durationMs, HEADER.durationMs);

  const total = HEADER.bytes + length;
  for (let written = 0; written < total;) written += writeSync(JOURNAL_FD, buffer, written, total - written);
}
