import { readSync } from 'node:fs';
import { OutputCap } from '../../../reports/output-cap.ts';
import { FD, Frame } from '../../protocol.ts';
import { type Source, sources, writeLate } from './sources.ts';
import { writeFrame } from './to-engine.ts';

type Stream = 'stdout' | 'stderr';

const STREAMS = ['stdout', 'stderr'] as const;
/** A look at the pipes costs as much as a tiny task, and so is made only after one that may have written to them. */
const LOOK = { afterMs: 0.2, firstTasks: 16 };

const scratch = Buffer.allocUnsafe(64 * 1024);
let caps: Partial<Record<Stream, OutputCap>> | undefined;
let hasPipes = false;
let pipesWereUsed = false;
let tasks = 0;

export function usePipes(): void {
  hasPipes = true;
}

/** Empty if there is nothing. One read takes all that a pipe holds. */
function readPipe(stream: Stream): Buffer {
  const { stackTraceLimit } = Error;
  // An empty pipe throws, and the stack would be most of the cost.
  Reflect.set(Error, 'stackTraceLimit', 0);
  try {
    return scratch.subarray(0, hasPipes ? readSync(FD[stream], scratch) : 0);
  } catch {
    return scratch.subarray(0, 0);
  } finally {
    Reflect.set(Error, 'stackTraceLimit', stackTraceLimit);
  }
}

function capOf(stream: Stream): OutputCap {
  return ((caps ??= {})[stream] ??= new OutputCap((kept) => writeFrame(Frame[stream], kept)));
}

/** Takes in what child processes and native code have written past the console. */
function takePipe(stream: Stream): void {
  const data = readPipe(stream);
  if (data.length === 0) return;
  pipesWereUsed = true;
  capOf(stream).write(data);
}

/** What an earlier session's processes have written since is not for the next to see. */
export function emptyPipes(): void {
  STREAMS.forEach(readPipe);
}

/** Adds to the running task's output, where it keeps its order with the results. */
export function writeOutput(stream: Stream, data: Buffer): void {
  takePipe(stream);
  capOf(stream).write(data);
}

export function endOutput(durationMs: number, isLast: boolean): void {
  if (isLast || pipesWereUsed || durationMs > LOOK.afterMs || tasks++ < LOOK.firstTasks) STREAMS.forEach(takePipe);
  caps?.stdout?.end();
  caps?.stderr?.end();
  caps = undefined;
}

/** `current` gives the running task, or `hooks` while the module loads or one of its hooks runs. */
export function captureConsole(current: () => Source | 'hooks' | undefined): void {
  for (const name of STREAMS) {
    const stream = process[name];
    // Node has just made the descriptor non-blocking, at which `writeSync(1)` and native code would fail on a full pipe.
    (stream as { _handle?: { setBlocking?(blocking: boolean): void } })._handle?.setBlocking?.(true);
    const original = stream.write.bind(stream) as (...args: unknown[]) => boolean;
    stream.write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
      const [running, source] = [current(), sources.getStore()];
      if (running === 'hooks' && !source) return original(chunk, ...rest);
      const encoding = rest.find((arg) => typeof arg === 'string') as BufferEncoding | undefined;
      const data =
        typeof chunk === 'string'
          ? Buffer.from(chunk, encoding)
          : Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
      // Within a session, a client that one task opened may well be writing for the task that now uses it.
      if (typeof running === 'object' && (source ?? running).sessionId === running.sessionId) writeOutput(name, data);
      else if (source) writeLate(source, name, data.toString());
      const callback = rest.find((arg) => typeof arg === 'function');
      if (callback) process.nextTick(callback);
      return true;
    };
  }
}
