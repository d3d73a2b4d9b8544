import { OutputCap } from '../output-cap.ts';
import { writeFrame } from './journal-writer.ts';
import { Frame } from './protocol.ts';

type Stream = 'stdout' | 'stderr';

let caps: Partial<Record<Stream, OutputCap>> | undefined;

/** Adds to the running task's output, where it keeps its order with the results. */
export function writeOutput(stream: Stream, data: Buffer): void {
  ((caps ??= {})[stream] ??= new OutputCap((kept) => writeFrame(Frame[stream], kept))).write(data);
}

export function endOutput(): void {
  caps?.stdout?.end();
  caps?.stderr?.end();
  caps = undefined;
}

export function captureConsole(isRunning: () => boolean): void {
  for (const name of ['stdout', 'stderr'] as const) {
    const stream = process[name];
    const original = stream.write.bind(stream) as (...args: unknown[]) => boolean;
    stream.write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
      if (!isRunning()) return original(chunk, ...rest);
      const encoding = rest.find((arg) => typeof arg === 'string') as BufferEncoding | undefined;
      writeOutput(
        name,
        typeof chunk === 'string'
          ? Buffer.from(chunk, encoding)
          : Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length),
      );
      const callback = rest.find((arg) => typeof arg === 'function');
      if (callback) process.nextTick(callback);
      return true;
    };
  }
}
