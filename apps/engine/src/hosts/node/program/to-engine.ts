import { writeSync } from 'node:fs';
import { FD, type FrameKind, type FromHost, HEADER } from '../../protocol.ts';
import { packMessage } from '../../wire.ts';

const scratch = Buffer.allocUnsafe(256 * 1024);

/** With a position it writes there, and otherwise at the end. */
export function writeAll(fd: number, data: Uint8Array, length = data.length, position?: number): void {
  for (let at = 0; at < length;)
    at += writeSync(fd, data, at, length - at, position === undefined ? null : position + at);
}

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
  writeAll(FD.journal, buffer, HEADER.bytes + length);
}

/** It blocks until the engine has room, so a task that never yields is still heard. */
export function toEngine(message: FromHost): void {
  writeAll(FD.fromHost, packMessage(message));
}
