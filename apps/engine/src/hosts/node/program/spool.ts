/** The host's end of its spool. */
import { readFileSync, readSync } from 'node:fs';
import { free } from '@gridloom/proto/buffers';
import * as task from '@gridloom/task';
import { type Extent, FD, Frame, type Given } from '../../protocol.ts';
import { writeAll, writeFrame } from './to-engine.ts';

/** In a buffer of its own, which a task may keep, or view as an array of any type. */
function read({ at, bytes }: Extent): Buffer {
  const data = Buffer.allocUnsafeSlow(bytes);
  for (let done = 0; done < bytes;) {
    const count = readSync(FD.spool, data, done, bytes - done, at + done);
    if (count === 0) throw new Error("a task has cut its host's spool short");
    done += count;
  }
  return data;
}

export function valueOf(given: Given): task.Value {
  if (typeof given !== 'object' || !('encoding' in given)) return given;
  const data = 'path' in given ? readFileSync(given.path) : read(given);
  const value = task.valueIn(given.encoding, data);
  if (typeof value === 'string') free(data);
  return value;
}

/** Returns how many bytes it took. */
export function spoolResult(value: NonNullable<task.Value>, at: number, endedMs: number, durationMs: number): number {
  const body = task.bodyOf(value);
  const data = typeof body === 'string' ? Buffer.from(body) : body;
  writeAll(FD.spool, data, data.length, at);
  writeFrame(Frame.spooled, JSON.stringify([task.encodingOf(value), data.length]), endedMs, durationMs);
  const { length } = data;
  if (typeof body === 'string') free(data);
  return length;
}
