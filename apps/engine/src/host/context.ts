import { OutputCap } from '../output-cap.ts';
import { writeFrame } from './journal-writer.ts';
import { Frame } from './protocol.ts';

type Stream = 'stdout' | 'stderr';

/** A task's second argument. What costs anything to make is made only if the task asks for it. */
export class Context {
  #controller: AbortController | undefined;
  #output: Partial<Record<Stream, OutputCap>> | undefined;
  #ended = false;

  constructor(
    readonly session: string,
    readonly index: number,
    readonly attempt: number,
    readonly engine: string,
    readonly environment: unknown,
  ) {}

  get signal(): AbortSignal {
    return (this.#controller ??= new AbortController()).signal;
  }

  /** A getter, so that it works when it is taken out of the context. */
  get log(): (text: unknown) => void {
    return (text) => Context.write(this, 'stdout', Buffer.from(`${String(text)}\n`));
  }

  static abort(context: Context): void {
    (context.#controller ??= new AbortController()).abort();
  }

  static write(context: Context, stream: Stream, data: Buffer): void {
    if (context.#ended) return;
    const output = (context.#output ??= {});
    (output[stream] ??= new OutputCap((kept) => writeFrame(Frame[stream], kept))).write(data);
  }

  static end(context: Context): void {
    context.#ended = true;
    context.#output?.stdout?.end();
    context.#output?.stderr?.end();
  }
}

/** Sends what is written to the console to the running task's log, where it keeps its order with the results. */
export function captureConsole(running: () => Context | undefined): void {
  for (const name of ['stdout', 'stderr'] as const) {
    const stream = process[name];
    const original = stream.write.bind(stream) as (...args: unknown[]) => boolean;
    stream.write = (chunk: string | Uint8Array, ...rest: unknown[]): boolean => {
      const context = running();
      if (!context) return original(chunk, ...rest);
      const encoding = rest.find((arg) => typeof arg === 'string') as BufferEncoding | undefined;
      Context.write(
        context,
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
